"""One made-up clinic, and the columns that its export usually has."""

from tests.clinicloop.intake.starting.exports import Layout, practice

CLINIC = practice(7, weeks=6)
VISITS = CLINIC.visits
PAST = [visit for visit in VISITS if visit.status != "booked"]
USUAL = {
    "When": lambda visit: f"{visit.start:%Y-%m-%d %H:%M}",
    "Doctor": lambda visit: visit.provider,
    "Status": lambda visit: visit.status,
}


def name_of(visit):
    return Layout(["patient"]).rows([visit])[1][0]
