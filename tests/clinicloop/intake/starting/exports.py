"""Made-up clinics whose truth is known, and the many ways in which systems export them."""

import random
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from tests.ingest.files.saving import as_text, as_workbook

MONDAY = date(2024, 9, 2)
# No word of a header or a visit type is in a patient's name, so any that shows has leaked.
SURNAMES = [f"Zq{a}{b}vik" for a in ("ar", "el", "in", "ol", "um") for b in "bdfgkmprst"]
GIVEN_NAMES = [f"Xy{a}{b}a" for a in "aeiou" for b in "lnr"]
PATIENTS_MARKS = ("zq", "xy", "7700")


class Visit(NamedTuple):
    number: int
    provider: str
    start: datetime
    minutes: int
    kind: int
    status: str
    asked: datetime
    patient: int
    arrived: datetime | None = None
    began: datetime | None = None
    ended: datetime | None = None


class Practice(NamedTuple):
    slot: int
    hours: dict[str, dict[int, list[tuple[int, int]]]]
    visits: list[Visit]


def practice(seed, providers=("Dr Ames", "Dr Boyd"), weeks=10, fill=0.8):
    """With a last week of bookings that are yet to come."""
    rng = random.Random(seed)
    slot = rng.choice([10, 15, 20, 30])
    hours = {name: _week(rng, slot) for name in providers}
    visits = []
    for offset in range(7 * weeks + 7):
        day = MONDAY + timedelta(offset)
        for name in providers:
            for opens, closes in hours[name].get(day.weekday(), ()):
                while opens < closes:
                    kind = rng.choices(range(3), [6, 3, 2 * (opens + 2 * slot <= closes)])[0]
                    start = datetime.combine(day, time()) + timedelta(minutes=opens)
                    if rng.random() > fill:
                        opens += slot
                        continue
                    status = rng.choices(["fulfilled", "noshow", "cancelled"], [80, 12, 8])[0]
                    status = status if offset < 7 * weeks else "booked"
                    minutes = slot * (1 + (kind == 2))
                    visits.append(_visit(rng, len(visits), name, start, minutes, kind, status))
                    opens += minutes * (status != "cancelled")
    return Practice(slot, hours, visits)


def _week(rng, slot):
    opens, length = rng.choice([450, 480, 510, 540]), rng.choice([120, 180])
    later = opens + length + rng.choice([60, 120])
    sessions = [(opens, opens + length), (later, later + 120)]
    return {day: sessions[: rng.choice([1, 2, 2])] for day in sorted(rng.sample(range(6), 3))}


def _visit(rng, row, provider, start, minutes, kind, status):
    asked = start - timedelta(days=rng.choice([0, 1, 2, 5, 9, 20]), minutes=rng.randint(20, 100))
    patient = rng.randrange(400)
    visit = Visit(50_000 + 3 * row, provider, start, minutes, kind, status, asked, patient)
    if status != "fulfilled":
        return visit
    arrived = start + timedelta(minutes=rng.randint(-18, 4))
    began = max(arrived, start) + timedelta(minutes=rng.randint(1, 12))
    ended = began + timedelta(minutes=rng.randint(minutes // 2, minutes + 6))
    return visit._replace(arrived=arrived, began=began, ended=ended)


_COLUMNS = (
    "id patient_id patient born sex insurer when day clock end minutes provider kind status missed "
    "came asked arrived began ended"
)


def _headers(text):
    return dict(zip(_COLUMNS.split(), text.split("|"), strict=True))


HEADERS = {
    "en": _headers(
        "Appt #|MRN|Patient Name|DOB|Sex|Insurance Type|Appt Date/Time|Appt Date|Appt Time|"
        "End Time|Length|Rendering Provider|Reason for Visit|"
        "Appt Status|No Show?|Attended|Created|Check-in|"
        "Time Seen|Finished"
    ),
    "db": _headers(
        "booking_ref|pat_id|full_name|birth_dt|gender|payer|starts_at|slot_date|slot_start|ends_at|"
        "duration_min|clinician|service|outcome|dna|showed_up|booked_at|arrived_at|actual_start|"
        "actual_end"
    ),
    "de": _headers(
        "Termin-Nr.|Patientennummer|Name|Geburtsdatum|Geschlecht|Krankenkasse|Termin|Datum|Uhrzeit|"
        "Ende|Dauer|Behandler|Terminart|Status|Nicht erschienen|Erschienen|Angelegt am|Ankunft|"
        "Behandlungsbeginn|Behandlungsende"
    ),
    "fr": _headers(
        "N° RDV|N° dossier|Nom|Date de naissance|Sexe|Mutuelle|Début|Date|Heure|Fin|Durée|"
        "Praticien|Motif|Statut|Absent|Présent|Pris le|Arrivée|Début réel|Fin réelle"
    ),
    "es": _headers(
        "ID cita|Nº historia|Paciente|Fecha de nacimiento|Sexo|Aseguradora|Fecha y hora|Fecha|Hora|"
        "Hora fin|Duración|Médico|Tipo de consulta|Estado|No asistió|Asistió|Fecha de solicitud|"
        "Llegada|Inicio atención|Fin atención"
    ),
    # Headers that say nothing, as in a language that has no words listed.
    "opaque": {
        name: f"Qq{letter}"
        for name, letter in zip(_COLUMNS.split(), "bcdfghjklmnpqrstvwxz", strict=True)
    },
}
# Fulfilled, noshow, cancelled and booked; then yes and no.
STATUSES = {
    "en": "Checked Out|No-Show|Late Cancel|Scheduled|Yes|No",
    "db": "COMPLETED|DID_NOT_ATTEND|CANCELLED_BY_PATIENT|BOOKED|1|0",
    "de": "Erschienen|Nicht erschienen|Abgesagt|Geplant|ja|nein",
    "fr": "Honoré|Non honoré|Annulé|À venir|oui|non",
    "es": "Atendida|No asistió|Cancelada|Programada|Sí|No",
    "opaque": "Tehty|Poissa|Peruttu|Tulossa|TRUE|FALSE",
}
KINDS = {
    "de": ["Kontrolle", "Akut", "Erstgespräch"],
    "fr": ["Suivi", "Urgence", "Première consultation"],
    "es": ["Revisión", "Cura", "Primera visita"],
}
DAY_FORMATS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y"]
CLOCK_FORMATS = ["%H:%M", "%H:%M:%S", "%I:%M %p"]


@dataclass
class Layout:
    columns: list[str]
    language: str = "en"
    day: str = "%Y-%m-%d"
    clock: str = "%H:%M"
    delimiter: str = ","  # or "xlsx"
    titles: list[list[str]] = field(default_factory=list)

    @classmethod
    def drawn(cls, seed):
        rng = random.Random(seed)
        choices = (
            ["when", "day clock"],
            ["id", ""],
            ["patient_id patient born sex insurer", "patient_id", "patient sex"],
            ["end", "minutes", ""],
            ["status", "status", "missed", "came"],
            ["asked", ""],
            ["arrived began ended", "arrived", "", ""],
            ["provider kind"],
        )
        columns = [name for options in choices for name in rng.choice(options).split()]
        rng.shuffle(columns)
        titles = [["Appointments report"], ["Printed", "03/12/2024"], []] * rng.randrange(2)
        formats = rng.choice(DAY_FORMATS), rng.choice(CLOCK_FORMATS)
        language, delimiter = rng.choice(list(HEADERS)), rng.choice(",,;\t")
        return cls(columns, language, *formats, delimiter, titles)

    def kind(self, visit):
        return KINDS.get(self.language, ["Follow-up", "Sick", "New patient"])[visit.kind]

    def status(self, visit):
        """As far as its columns can say."""
        return (
            "noshow"
            if visit.status == "cancelled" and "status" not in self.columns
            else visit.status
        )

    def rows(self, visits):
        header = [HEADERS[self.language][name] for name in self.columns]
        cells = map(self._cells, visits)
        return [*self.titles, header, *([row[name] for name in self.columns] for row in cells)]

    def save(self, folder, visits):
        path, rows = folder / "export", self.rows(visits)
        is_book = self.delimiter == "xlsx"
        path.write_bytes(
            as_workbook(Sheet=rows) if is_book else as_text(rows, delimiter=self.delimiter).encode()
        )
        return path

    def _cells(self, visit):
        *words, yes, no = STATUSES[self.language].split("|")
        status = dict(zip(("fulfilled", "noshow", "cancelled", "booked"), words, strict=True))
        patient, came = visit.patient, visit.status == "fulfilled"

        def written(moment, part):
            if self.delimiter == "xlsx":
                return (
                    moment and {"day": moment.date(), "clock": moment.time(), "both": moment}[part]
                )
            pattern = {"day": self.day, "clock": self.clock, "both": f"{self.day} {self.clock}"}
            return moment.strftime(pattern[part]) if moment else ""

        beside = "both" if "when" in self.columns else "clock"
        return {
            "id": visit.number,
            "patient_id": 77_000_000 + patient,
            "patient": f"{SURNAMES[patient % 50]}, {GIVEN_NAMES[patient // 50]}",
            "born": written(datetime(1940, 1, 1) + timedelta(71 * patient), "day"),
            "sex": "FM"[patient % 2],
            "insurer": ["Xyhealth", "Xyhealth", "Xyhealth", "Zqcare", "Zqplus"][patient % 5],
            "when": written(visit.start, "both"),
            "day": written(visit.start, "day"),
            "clock": written(visit.start, "clock"),
            "end": written(visit.start + timedelta(minutes=visit.minutes), beside),
            "minutes": visit.minutes,
            "provider": visit.provider,
            "kind": self.kind(visit),
            "status": status[visit.status],
            "missed": "" if visit.status == "booked" else no if came else yes,
            "came": "" if visit.status == "booked" else yes if came else no,
            "asked": written(visit.asked, "both"),
            **{
                name: written(getattr(visit, name), beside)
                for name in ("arrived", "began", "ended")
            },
        }
