"""An emulated Cortex-M0 whose functions Python can call; for an image with hard floats, a Cortex-M4F."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from firmware_sim.cortex_m0.build import EXTRA_WAY_OUT
from firmware_sim.cortex_m0.cycles import JUMP_CYCLES, cycles, is_wide
from firmware_sim.cortex_m0.image import Image
from formats.errors import IonocastError

try:
    import unicorn
    from unicorn import arm_const
except ImportError as error:
    raise IonocastError(f"the Cortex-M0 engine needs unicorn; {EXTRA_WAY_OUT}") from error

SAMPLE_INSTRUCTIONS = 4001  # a prime, which keeps step with no loop

_RETURN = 0x100
_RAM, _STACK_TOP, _SCRATCH = 0x2000_0000, 0x2002_0000, 0x2002_0000
_SCRATCH_BYTES = 2**20
_ARGUMENTS = (
    arm_const.UC_ARM_REG_R0,
    arm_const.UC_ARM_REG_R1,
    arm_const.UC_ARM_REG_R2,
    arm_const.UC_ARM_REG_R3,
)


class Machine:
    def __init__(self, image: Image) -> None:
        self.image = image
        self._samples: Counter[str] | None = None
        # With UC_MODE_MCLASS unicorn ignores the model, and allows divisions and unaligned loads.
        self._core = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        self._core.ctl_set_cpu_model(
            arm_const.UC_CPU_ARM_CORTEX_M4 if image.has_fpu else arm_const.UC_CPU_ARM_CORTEX_M0
        )
        self._core.mem_map(0, 0x21000, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        self._core.mem_map(
            _RAM, _SCRATCH + _SCRATCH_BYTES - _RAM, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE
        )
        for address, content in image.sections.values():
            self.write(address, content)

    def address(self, name: str) -> int:
        return self.image.symbols[name].address

    def read(self, address: int, size: int) -> bytes:
        return bytes(self._core.mem_read(address, size))

    def write(self, address: int, content: bytes) -> None:
        self._core.mem_write(address, content)

    def call(self, name: str, *arguments: int | bytes | bytearray) -> int:
        """Bytes are passed by address, and a bytearray gets back what the function left there."""
        words, free = [], _SCRATCH
        for argument in arguments:
            if isinstance(argument, int):
                words.append(argument % 2**32)
            else:
                self.write(free, bytes(argument))
                words.append(free)
                free += len(argument) + -len(argument) % 8
        for register, word in zip(_ARGUMENTS, words, strict=False):
            self._core.reg_write(register, word)
        stack = _STACK_TOP - 32
        self.write(stack, b"".join(word.to_bytes(4, "little") for word in words[len(_ARGUMENTS) :]))
        self._core.reg_write(arm_const.UC_ARM_REG_SP, stack)
        self._core.reg_write(arm_const.UC_ARM_REG_LR, _RETURN | 1)
        self._run(self.address(name))
        for argument, word in zip(arguments, words, strict=True):
            if isinstance(argument, bytearray):
                argument[:] = self.read(word, len(argument))
        return int(self._core.reg_read(arm_const.UC_ARM_REG_R0))

    def _run(self, address: int) -> None:
        if self._samples is None:
            self._core.emu_start(address, _RETURN)
            return
        while address != _RETURN | 1:
            self._core.emu_start(address, _RETURN, count=SAMPLE_INSTRUCTIONS)
            address = self._core.reg_read(arm_const.UC_ARM_REG_PC) | 1
            self._samples[self.image.function_at(address)[2] if address != _RETURN | 1 else ""] += 1

    @contextmanager
    def sampling(self) -> Iterator[Counter[str]]:
        """Far quicker than ``counting``: which function runs, every ``SAMPLE_INSTRUCTIONS`` instructions.

        Each call ends with a sample of no name, so the samples give an upper bound on the instructions.
        """
        self._samples = Counter()
        self._core.ctl_flush_tb()
        try:
            yield self._samples
        finally:
            self._samples = None

    @property
    def used_stack_bytes(self) -> int:
        """The deepest that any call has written, since the memory began as zeros."""
        floor = _RAM + self.image.ram_bytes + 8
        return len(self.read(floor, _STACK_TOP - floor).lstrip(b"\0"))

    @contextmanager
    def counting(self, in_cycles: bool = False) -> Iterator[Counter[str]]:
        """The counter has each function's instructions, or estimated cycles, since the block began."""
        instructions: Counter[str] = Counter()
        halfword, last_end = self.image.halfword, 0

        @cache
        def block_at(address: int, size: int) -> tuple[str, int]:
            at, count = address, 0
            while at < address + size:
                count += cycles(halfword(at), halfword(at + 2)) if in_cycles else 1
                at += 4 if is_wide(halfword(at)) else 2
            return self.image.function_at(address)[2], count

        def note(core: object, address: int, size: int, unused: object) -> None:
            nonlocal last_end
            function, count = block_at(address, size)
            instructions[function] += count + (JUMP_CYCLES if in_cycles and address != last_end else 0)
            last_end = address + size

        hook = self._core.hook_add(unicorn.UC_HOOK_BLOCK, note)
        self._core.ctl_flush_tb()  # code that is already translated has no hooks
        try:
            yield instructions
        finally:
            self._core.hook_del(hook)
