"""How a practice system's export maps onto clinicloop's columns."""

from clinicloop.settings.section import Section


class ImportSettings(Section):
    pass
