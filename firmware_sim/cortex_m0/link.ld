/* The emulator calls functions by address, so there is no vector table and no start-up code. */
MEMORY {
    FLASH (rx) : ORIGIN = 0x00001000, LENGTH = 124K
    ROOTS (r)  : ORIGIN = 0x00020000, LENGTH = 4K
    RAM (rw)   : ORIGIN = 0x20000000, LENGTH = 112K
}

SECTIONS {
    .text : { *(.text .text.*) *(.rodata .rodata.*) } > FLASH
    .roots : { KEEP(*(.roots)) } > ROOTS
    .data : { *(.data .data.*) } > RAM
    .bss : { *(.bss .bss.* COMMON) } > RAM
    /DISCARD/ : { *(.ARM.exidx* .ARM.extab*) }
}
