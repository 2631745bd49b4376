"""The estimators: scores on public data, accuracy on simulated clinics, and speed."""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks import calendar_effects
from benchmarks.reference import ABSENT, reference_folder
from benchmarks.reporting import Aside, Row, Table, asides, show, start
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
PUBLIC = Table("estimation.public", ("Data and score", "clinicloop", "Best plain", "s.e."))
COVERAGE = Table(
    "estimation.coverage", ("History", *map(str.capitalize, TARGETED.values()), "The rest")
)
ERRORS = ("Case", "clinicloop", "Plain estimator")
SPEED = ("Case", "Processor time")


def score_row(what: str, comparison: dict, digits: int) -> Row:
    ours, *plain = comparison["scores"].values()
    best = min(plain, key=lambda score: score["loss"])
    return what, *(f"{x:.{digits}f}" for x in (ours["loss"], best["loss"], best["standard_error"]))


def demand_row(period: str, comparison: dict) -> Row:
    _, low, _, high = (row["observed"] for row in comparison["calibration"])
    what, ours, *plain = score_row(f"{period}, demand", comparison, 2)
    return what, f"{ours} ({high - low:.0%})", *plain


def effects_row(what: str, changes: dict, digits: int) -> Row:
    measured = (f"{mean:+.{digits}f} (s.e. {error:.{digits}f})" for mean, error in changes.values())
    return asides(f"{what} from knowing the {'; '.join(changes)}", "; ".join(measured))


def public_data(reference: Path, folder: Path) -> Iterator[Row]:
    home = folder / "itajai"
    ITAJAI.import_into(home, reference)
    for period, scores in (
        ("Itajaí", ITAJAI.backtest(home)),
        ("Itajaí from July 2018", replace(ITAJAI, scored_from="2018-07-01").backtest(home)),
    ):
        yield score_row(f"{period}, no-shows", scores["no_shows"], 4)
        yield demand_row(period, scores["demand"])
    changes = calendar_effects.on_no_shows(home, ITAJAI.scored_from, ITAJAI.through)
    yield effects_row("Itajaí, change of log loss", changes, 4)

    home = folder / "hangu"
    HANGU.import_into(home, reference)
    for period, scores in (
        ("Hangu", HANGU.backtest(home)),
        ("Hangu from August", replace(HANGU, scored_from="2018-08-01").backtest(home)),
    ):
        yield score_row(f"{period}, lengths", scores["lengths"], 3)
        yield demand_row(period, scores["demand"])
    yield effects_row("Hangu, change of CRPS", calendar_effects.on_lengths(home, HANGU.through), 3)
    found = HANGU.estimate(home)["complaints"]
    means = (f"{found[name]['mean_minutes']:.1f}" for name in ("return", "first_visit"))
    yield asides(
        "Hangu, mean minutes: returns; first visits", "; ".join(means), "12.2; 14.8, within 8%"
    )

    home = folder / "vitoria"
    VITORIA.import_into(home, reference)
    no_shows = VITORIA.backtest(home)["no_shows"]
    yield score_row("Vitória, no-shows", no_shows, 4)
    rows = [row for row in no_shows["calibration"] if row["group"].startswith("booked")]
    yield asides(
        "Vitória, forecast no-shows booked 0; 1-7; 8-28; 29+ days ahead",
        "; ".join(f"{row['forecast']:.1%}" for row in rows),
        "observed " + "; ".join(f"{row['observed']:.1%}" for row in rows),
    )


def intervals(clinics: int) -> Iterator[Row]:
    for weeks, unseen_ends in ((2, 0.0), (8, 0.0), (26, 0.2), (104, 0.0)):
        held = coverage(clinics, weeks, unseen_ends)
        shares = [f"{held.pop(kind):.0%}" for kind in TARGETED]
        case = f"{weeks} weeks" + (f", {unseen_ends:.0%} of ends unseen" if unseen_ends else "")
        rest = f"{min(held.values()):.0%} to {max(held.values()):.0%}"
        yield case, *shares, rest, Aside("target: 85% to 95%")


def censoring(clinics: int) -> Iterator[Row]:
    errors = censoring_errors(clinics // 2 or 1, weeks=52)
    ours, plain = errors["clinicloop"], errors["bounds dropped"]
    yield (
        "Mean length, with 20% of ends unseen",
        f"{ours.mean():+z.1%}, at worst {ours.abs().max():.1%}",
        f"{plain.mean():+.1%}",
        Aside("target: 2%"),
    )


def one_weekday(clinics: int) -> Iterator[Row]:
    errors = [one_weekday_errors(clinics, weeks) for weeks in (4, 26)]
    yield asides(
        "Demand of a complaint of one weekday, after 4; 26 weeks",
        "; ".join(f"{each.mean():+.1%} (s.e. {each.sem():.1%})" for each in errors),
    )


def shifts(clinics: int) -> Iterator[Row]:
    steady = after_a_shift(clinics, 0)["any shift told"].mean()
    yield "No change", f"{steady:.0%} told", ""
    for weeks in (2, 4):
        found = after_a_shift(clinics // 2 or 1, weeks).mean()
        yield (
            f"No-shows, {weeks} weeks after they double",
            f"{100 * found['no-show error']:.1f} points, {found['no-show shift told']:.0%} told",
            f"{100 * found['plain no-show error']:.1f}",
        )
        yield (
            f"Length, {weeks} weeks after it grows 30%",
            f"{found['length error']:.1%}, {found['length shift told']:.0%} told",
            f"{found['plain length error']:.1%}",
        )


def diaries(clinics: int) -> Iterator[Row]:
    def spread(errors: list) -> str:
        return f"{np.mean(errors):+.1%}, s.d. {np.std(errors):.1%}"

    days, diary = 70, Diary()
    tables = [diary.requests(days, seed) for seed in range(clinics // 2 or 1)]
    true = sum(map(diary.weekly, diary.kinds))
    errors = [
        spread([weekly_asked(estimate_after(exported(t, 0, end), days)) / true - 1 for t in tables])
        for end in (10_000, days)
    ]
    yield asides("Error of requests a week, with later bookings; without", "; ".join(errors))
    leads = np.arange(1, 8)
    for shape, curve in CURVES.items():
        ours, plain = [], []
        for seed in range(clinics // 3 or 1):
            visits = exported(replace(diary, curve=curve).requests(days, seed), 0, days)
            true = diary.kinds["check-up"].no_show * curve(leads)
            found = estimate_after(visits, days).complaints["check-up"]
            ours.append(np.array(found.no_show_by_days)[leads] - true)
            own = visits[visits["complaint"] == "check-up"]
            by_lead = (
                own["outcome"].eq("noshow").groupby((own["day"] - own["requested_on"]).dt.days)
            )
            plain.append(by_lead.mean().reindex(leads).to_numpy() - true)
        yield (
            f"No-shows 1 to 7 days ahead, {shape} curve",
            f"{100 * np.abs(ours).mean():.1f} points",
            f"{100 * np.nanmean(np.abs(plain)):.1f}",
        )


def speed(calendars: int, days: int) -> Iterator[Row]:
    def seconds(tables: list) -> float:
        began = time.process_time()
        for visits in tables:
            estimate_after(visits, days)
        return time.process_time() - began

    tables = [PRACTICE.visits(days, seed) for seed in range(calendars)]
    one = min(seconds(tables[:1]) for _ in range(3))
    yield f"Three years, {len(tables[0]):,} visits", f"{one:.2f} s", Aside("target: 2 s")
    few, many = seconds(tables[: calendars // 5]), seconds(tables)
    yield f"{calendars} such calendars, against {calendars // 5}", f"{many / few:.1f} times as long"
    texts = random_clinic(0).visits(days)
    texts = texts.assign(complaint=(texts.index % 5000).astype(str))
    texts = texts.assign(diagnosis=(texts.index % 997).astype(str), censored=texts.index % 5 == 0)
    what = f"Three years, {len(texts):,} visits, 5,000 complaints"
    yield what, f"{seconds([texts]):.2f} s", Aside("target: 2 s")


def main() -> None:
    run = start()
    if not (reference := reference_folder()):
        print(f"Public data: {ABSENT}")
    elif not run.short:
        with tempfile.TemporaryDirectory() as folder:
            run.write(PUBLIC, public_data(reference, Path(folder)))
    clinics = 1 if run.short else CLINICS
    run.write(COVERAGE, islice(intervals(clinics), 1 if run.short else None))
    studies = (censoring, one_weekday, shifts, diaries)
    show(ERRORS, (row for study in studies for row in study(clinics)))
    show(SPEED, speed(5, 28) if run.short else speed(20, THREE_YEARS))


if __name__ == "__main__":
    main()
