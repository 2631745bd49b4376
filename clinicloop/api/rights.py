"""The right that each address needs. An address that is not listed here is served to nobody."""

from clinicloop.common.roles import EVERY_RIGHT, Right
from clinicloop.dashboard.routes import right_of_page

# Each covers the addresses below it too, and the first that fits counts.
_ROUTES = {
    "/v1/flow": Right.TODAY,
    "/v1/calendars": Right.BOOK,
    "/v1/recommendations": Right.BOOK,
    "/v1/offers": Right.BOOK,
    "/v1/openings": Right.BOOK,
    "/v1/openings.csv": Right.BOOK,
    "/v1/holds": Right.BOOK,
    "/fhir": Right.BOOK,
    "/v1/rules": Right.PULL,
    "/v1/policies": Right.PULL,
    "/v1/templates.csv": Right.PULL | Right.MANAGE,
    "/v1/appointments": Right.REPORT,
    "/metrics": Right.METRICS,
    "/openapi.json": EVERY_RIGHT,
    "/static": EVERY_RIGHT,
}
# The manager's pages link to templates, which hold nothing that the pages do not show.
_TEMPLATE_FILE = "/template.csv"


def right_for(path: str) -> Right | None:
    """The rights of which a caller needs any one, or None where there is no such address."""
    for route, right in _ROUTES.items():
        if path == route or path.startswith(f"{route}/"):
            is_template = right is Right.PULL and path.endswith(_TEMPLATE_FILE)
            return right | Right.MANAGE if is_template else right
    return right_of_page(path)
