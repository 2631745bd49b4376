"""The estimators: scores on public data, accuracy on simulated clinics, and speed."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import calendar_effects
from benchmarks.reference import ABSENT, reference_folder
from benchmarks.reporting import report, report_heading
from tests.estimation.clinics import estimate_after, random_clinic
from tests.estimation.diaries import CURVES, Diary, exported, weekly_asked
from tests.estimation.public_data import HANGU, ITAJAI, VITORIA
from tests.estimation.studies import (
    PRACTICE,
    after_a_shift,
    censoring_errors,
    coverage,
    one_weekday_errors,
)

THREE_YEARS = 3 * 365
CLINICS = 60
TARGETED = {"no-shows by complaint": "no-shows", "mean length": "lengths", "demand": "demand"}


def report_score(what: str, comparison: dict, digits: int) -> None:
    ours, *plain = comparison["scores"].values()
    best = min(plain, key=lambda score: score["loss"])
    beside = f"best plain {best['loss']:.{digits}f}, s.e. {best['standard_error']:.{digits}f}"
    report(what, f"{ours['loss']:.{digits}f} ({beside})", "no higher")


def report_demand(period: str, comparison: dict) -> None:
    report_score(f"{period}, demand deviance a day", comparison, 2)
    _, low, _, high = (row["observed"] for row in comparison["calibration"])
    report(f"{period}, days inside the 90% forecast of requests", f"{high - low:.0%}", "85% to 95%")


def report_effects(what: str, changes: dict, digits: int) -> None:
    measured = (f"{mean:+.{digits}f} (s.e. {error:.{digits}f})" for mean, error in changes.values())
    report(f"{what} from knowing the {'; '.join(changes)}", "; ".join(measured))


def public_data(reference: Path, folder: Path) -> None:
    home = folder / "itajai"
    ITAJAI.import_into(home, reference)
    for period, scores in (
        ("Itajaí", ITAJAI.backtest(home)),
        ("Itajaí from July 2018", replace(ITAJAI, scored_from="2018-07-01").backtest(home)),
    ):
        report_score(f"{period}, no-show log loss", scores["no_shows"], 4)
        report_demand(period, scores["demand"])
    changes = calendar_effects.on_no_shows(home, ITAJAI.scored_from, ITAJAI.through)
    report_effects("Itajaí, change of log loss", changes, 4)

    home = folder / "hangu"
    HANGU.import_into(home, reference)
    for period, scores in (
        ("Hangu", HANGU.backtest(home)),
        ("Hangu from August", replace(HANGU, scored_from="2018-08-01").backtest(home)),
    ):
        report_score(f"{period}, length CRPS in minutes", scores["lengths"], 3)
        report_demand(period, scores["demand"])
    report_effects("Hangu, change of CRPS", calendar_effects.on_lengths(home, HANGU.through), 3)
    found = HANGU.estimate(home)["complaints"]
    means = (f"{found[name]['mean_minutes']:.1f}" for name in ("return", "first_visit"))
    report("Hangu, mean minutes: returns; first visits", "; ".join(means), "12.2; 14.8, within 8%")

    home = folder / "vitoria"
    VITORIA.import_into(home, reference)
    no_shows = VITORIA.backtest(home)["no_shows"]
    report_score("Vitória, no-show log loss, beside plain rates by lead", no_shows, 4)
    rows = [row for row in no_shows["calibration"] if row["group"].startswith("booked")]
    report(
        "Vitória, forecast no-shows booked 0; 1-7; 8-28; 29+ days ahead",
        "; ".join(f"{row['forecast']:.1%}" for row in rows),
        "observed " + "; ".join(f"{row['observed']:.1%}" for row in rows),
    )


def intervals() -> None:
    for weeks, unseen_ends in ((2, 0.0), (8, 0.0), (26, 0.2), (104, 0.0)):
        held = coverage(CLINICS, weeks, unseen_ends)
        shares = [f"{held.pop(kind):.0%}" for kind in TARGETED]
        case = f"{weeks} weeks" + (f", {unseen_ends:.0%} of ends unseen" if unseen_ends else "")
        report(
            f"Simulated, {case}: coverage of {'; '.join(TARGETED.values())}; the rest",
            f"{'; '.join(shares)}; {min(held.values()):.0%} to {max(held.values()):.0%}",
            "85% to 95%",
        )


def censoring() -> None:
    errors = censoring_errors(CLINICS // 2, weeks=52)
    ours, plain = errors["clinicloop"], errors["bounds dropped"]
    report(
        "Simulated, a year with 20% of ends unseen: error of mean length, average; worst clinic",
        f"{ours.mean():+.1%}; {ours.abs().max():.1%} (whole visits alone {plain.mean():+.1%})",
        "2%",
    )


def one_weekday() -> None:
    errors = [one_weekday_errors(CLINICS, weeks) for weeks in (4, 26)]
    report(
        "Simulated, a complaint of one weekday: mean error of its demand after 4; 26 weeks",
        "; ".join(f"{each.mean():+.1%} (s.e. {each.sem():.1%})" for each in errors),
    )


def shifts() -> None:
    steady = after_a_shift(CLINICS, 0)["any shift told"].mean()
    report("Simulated, steady clinics told of a shift", f"{steady:.0%}")
    for weeks in (2, 4):
        found = after_a_shift(CLINICS // 2, weeks).mean()
        case = f"Simulated, {weeks} weeks after"
        report(
            f"{case} no-shows double: told; error in points",
            f"{found['no-show shift told']:.0%}; {100 * found['no-show error']:.1f} "
            f"(all history {100 * found['plain no-show error']:.1f})",
        )
        report(
            f"{case} a complaint lengthens by 30%: told; error",
            f"{found['length shift told']:.0%}; {found['length error']:.1%} "
            f"(all history {found['plain length error']:.1%})",
        )


def diaries() -> None:
    def spread(errors: list) -> str:
        return f"{np.mean(errors):+.1%}, s.d. {np.std(errors):.1%}"

    days, diary = 70, Diary()
    tables = [diary.requests(days, seed) for seed in range(CLINICS // 2)]
    true = sum(map(diary.weekly, diary.kinds))
    errors = [
        spread([weekly_asked(estimate_after(exported(t, 0, end), days)) / true - 1 for t in tables])
        for end in (10_000, days)
    ]
    report(
        "Simulated diary: error of requests a week, with later bookings; without", "; ".join(errors)
    )
    leads = np.arange(1, 8)
    for shape, curve in CURVES.items():
        ours, plain = [], []
        for seed in range(CLINICS // 3):
            visits = exported(replace(diary, curve=curve).requests(days, seed), 0, days)
            true = diary.kinds["check-up"].no_show * curve(leads)
            found = estimate_after(visits, days).complaints["check-up"]
            ours.append(np.array(found.no_show_by_days)[leads] - true)
            own = visits[visits["complaint"] == "check-up"]
            by_lead = (
                own["outcome"].eq("noshow").groupby((own["day"] - own["requested_on"]).dt.days)
            )
            plain.append(by_lead.mean().reindex(leads).to_numpy() - true)
        report(
            f"Simulated diary, {shape} curve: error of no-shows at 1 to 7 days, in points",
            f"{100 * np.abs(ours).mean():.1f} (rate per day {100 * np.nanmean(np.abs(plain)):.1f})",
        )


def speed() -> None:
    def seconds(tables: list) -> float:
        began = time.process_time()
        for visits in tables:
            estimate_after(visits, THREE_YEARS)
        return time.process_time() - began

    tables = [PRACTICE.visits(THREE_YEARS, seed) for seed in range(20)]
    one = min(seconds(tables[:1]) for _ in range(3))
    report(f"Three years of one calendar, {len(tables[0]):,} visits", f"{one:.2f} s", "2 s")
    few, many = seconds(tables[:4]), seconds(tables)
    report("Time for 20 such calendars, over that for 4", f"{many / few:.1f} times", "about 5")
    texts = random_clinic(0).visits(THREE_YEARS)
    texts = texts.assign(complaint=(texts.index % 5000).astype(str))
    texts = texts.assign(diagnosis=(texts.index % 997).astype(str), censored=texts.index % 5 == 0)
    report(
        f"Three years, {len(texts):,} visits, 5,000 complaints", f"{seconds([texts]):.2f} s", "2 s"
    )


def main() -> None:
    report_heading()
    if reference := reference_folder():
        with tempfile.TemporaryDirectory() as folder:
            public_data(reference, Path(folder))
    else:
        report("Public data", ABSENT)
    intervals()
    censoring()
    one_weekday()
    shifts()
    diaries()
    speed()


if __name__ == "__main__":
    main()
