import csv
import re
import shlex

import ionocast
from formats.message import scan
from tests.support import run


def test_the_demo_is_labelled_beats_klobuchar_and_its_advice_works(tmp_path):
    said = run("demo", "-o", "my demo", cwd=tmp_path).stdout
    folder = tmp_path / "my demo"
    assert said.startswith("SIMULATED")
    assert "simulated" in (folder / "report.html").read_text().lower()

    # The demo's first hour counts from the data's start, and that of a given stream from its first frame.
    stream = (folder / "stream.bin").read_bytes()
    warm_up_s = 3600 - scan(stream)[0].time_s % 3600
    scored = ionocast.evaluate(folder / "network", hold_out="S001", stream=stream, warm_up_s=warm_up_s)
    assert scored.mean("dstec_over_klobuchar") < 0.6
    shown_tecu = re.search(r"ionocast, ionosphere +([\d.]+) TECU", said)[1]
    assert shown_tecu == f"{scored.mean('dstec_rms_tecu', 'ionocast'):.2f}"
    alone_m, dgps_m, ranges_m = (
        float(re.search(rf"^  {title}.* ([\d.]+) m$", said, re.M)[1])
        for title in ("ionocast,", "DGPS", r"ionocast \+")
    )
    assert ranges_m < min(0.7 * alone_m, dgps_m)
    plain_m, _, carrier_m = map(float, re.findall(r"(?m)^  \w.*  ([\d.]+) m +[\d.]+ m$", said))
    assert carrier_m < 0.06 and plain_m > 10 * carrier_m

    advice = [line.partition(" > ")[0] for line in said.splitlines() if re.match(r"  ionocast \w", line)]
    printed = {words[1]: run(*words[1:], cwd=tmp_path).stdout for words in map(shlex.split, advice)}
    assert len(printed) == 5
    assert {"stec_tecu", "true_stec_tecu"} <= set(next(csv.reader(printed["delay"].splitlines())))
