"""One run of RINEX to slant TEC in one library; reading.py starts it in that library's own environment.

Arguments: LIBRARY OBSERVATIONS NAVIGATION SYSTEMS MASK_DEG. Imports are not timed.
"""

import json
import resource
import sys
import time


def ionocast(observations, navigation, systems, mask_deg):
    from ionocast.inputs import gather

    yield
    (series,) = gather([observations, navigation]).slant_tec(systems=systems, mask_deg=mask_deg)
    yield len(series.sat)


def pygnss_tec(observations, navigation, systems, mask_deg):
    import gnss_tec

    yield
    config = gnss_tec.TECConfig(constellations=systems, min_elevation=mask_deg, min_snr=0, rx_bias=None)
    yield len(gnss_tec.calc_tec_from_rinex(observations, navigation, config=config).collect())


def pytecgg(observations, navigation, systems, mask_deg):
    from pytecgg import GNSSContext
    from pytecgg.linear_combinations import calculate_linear_combinations
    from pytecgg.parsing import read_rinex_nav, read_rinex_obs
    from pytecgg.satellites import calculate_ipp, prepare_ephemeris, satellite_coordinates
    from pytecgg.tec_calibration import extract_arcs

    yield
    table, position_m, version = read_rinex_obs(observations)
    context = GNSSContext(position_m, "site", version, systems=list(systems))
    ephemerides = prepare_ephemeris(read_rinex_nav(navigation), context)
    table = calculate_linear_combinations(table, context)
    places = satellite_coordinates(table["sv"], table["epoch"], ephemerides)
    table = calculate_ipp(table.join(places, on=["sv", "epoch"], how="left"), context, min_elevation=mask_deg)
    yield len(extract_arcs(table, context))


def cpu_s():
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


if __name__ == "__main__":
    library, observations, navigation, systems, mask_deg = sys.argv[1:]
    job = {"ionocast": ionocast, "pygnss-tec": pygnss_tec, "pytecgg": pytecgg}[library]
    steps = job(observations, navigation, systems, float(mask_deg))
    next(steps)
    start_s, start_cpu_s = time.perf_counter(), cpu_s()
    rows = next(steps)
    figures = {"rows": rows, "wall_s": time.perf_counter() - start_s, "cpu_s": cpu_s() - start_cpu_s}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps(figures | {"peak_mb": peak / (2**20 if sys.platform == "darwin" else 2**10)}))
