from pathlib import Path
from typing import Annotated

import typer

from ionocast.cli.options import KeyFile


def bench(
    command: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[PROGRAM...]",
            help="A program that speaks on standard input and output. Put -- first if it has options.",
            show_default=False,
        ),
    ] = None,
    port: Annotated[
        str | None, typer.Option("--port", metavar="PORT", help="A serial port or a pyserial URL.")
    ] = None,
    baud: Annotated[int, typer.Option(metavar="BIT_S", help="The port's speed.")] = 115200,
    reference: Annotated[bool, typer.Option("--reference", help="Test the built-in C library.")] = False,
    junit: Annotated[Path | None, typer.Option(metavar="FILE.xml", help="Write JUnit XML.")] = None,
    case: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="Only these cases, such as 'scenarios/*'.")
    ] = None,
    stream: Annotated[
        Path | None,
        typer.Option("--stream", metavar="STREAM", help="Also compare with the C library on this stream."),
    ] = None,
    vectors: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Use these cases, not the shipped ones.")
    ] = None,
    require: Annotated[
        list[str] | None, typer.Option(metavar="FEATURE", help="Fail if the device lacks it, such as auth.")
    ] = None,
    tolerance: Annotated[
        float, typer.Option(metavar="TECU", help="For a port that is not bit-exact; 0.05 suits floats.")
    ] = 0.0,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="The wait for each reply.")] = 10.0,
    tracker: Annotated[
        bool, typer.Option("--tracker", help="Test a whole device: module and radio bytes in, NMEA out.")
    ] = False,
    radio_port: Annotated[
        str | None, typer.Option(metavar="PORT", help="A tracker's radio input; --port is its module input.")
    ] = None,
    radio_baud: Annotated[int, typer.Option(metavar="BIT_S", help="That port's speed.")] = 9600,
    nmea_port: Annotated[
        str | None, typer.Option(metavar="PORT", help="Where a tracker answers, if not on --port.")
    ] = None,
    protocol: Annotated[
        str | None, typer.Option(metavar="NAME", help="ubx or rtcm, for a tracker that reads only one.")
    ] = None,
    key_file: KeyFile = None,
) -> None:
    """Test a receiver of your own against the conformance vectors, or a whole tracker.

    The device is a program or a board on a serial port, and speaks the line protocol of docs/testing.md.
    With --tracker it gets a simulated module's and radio's bytes, and its NMEA is judged.
    The exit status is 0 only if no case fails.

    Example: ionocast bench --port /dev/ttyACM0 --require ranges --junit report.xml
    """
    from formats.errors import IonocastError
    from formats.files.atomic import write_atomic
    from formats.files.overwriting import will_write
    from formats.message import read_key
    from ionocast import kit

    will_write(junit)
    if tracker:
        from ionocast.tracker_bench import bench_tracker

        if reference or stream or vectors or tolerance:
            raise IonocastError("--reference, --stream, --vectors and --tolerance do not go with --tracker")
        report = bench_tracker(
            command, port=port, radio_port=radio_port, nmea_port=nmea_port, baud=baud, radio_baud=radio_baud,
            key=read_key(key_file), protocol=protocol, cases=case or (), require=require or (),
            timeout_s=timeout, on_case=lambda result: print(result, flush=True),
        )  # fmt: skip
    elif radio_port or nmea_port or protocol or key_file:
        raise IonocastError("--radio-port, --nmea-port, --protocol and --key-file need --tracker")
    else:
        report = kit.bench(
            command,
            port=port,
            baud=baud,
            reference=reference,
            cases=case or (),
            vectors=vectors or (),
            stream=stream,
            require=require or (),
            tolerance_tecu=tolerance,
            timeout_s=timeout,
            on_case=lambda result: print(result, flush=True),
        )
    print(report)
    if junit:
        write_atomic(junit, report.junit_xml())
    if not report.passed:
        failed = report.count("failed")
        raise IonocastError(
            f"{failed} of {len(report.cases)} cases failed" if failed else "the device took part in no case"
        )
