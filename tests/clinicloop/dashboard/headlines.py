"""Reading a page as a manager does, to hold what it says to its own table."""

import re

import pytest

AMOUNT = r"\D?([\d,.]+)"
PHRASES = {
    "seen": rf"{AMOUNT} (more|fewer) patients seen",
    "revenue": rf"{AMOUNT} (more|less) revenue",
    "overtime_minutes": rf"{AMOUNT} minutes (more|less) overtime",
    "wait_minutes": rf"waits {AMOUNT} minutes (longer|shorter)",
    "days_to_visit": rf"visits {AMOUNT} days (later|sooner)",
}
VERDICTS = {"better": "A gain", "same": "No clear change", "worse": "A loss"}


def number(text):
    size = float(re.search(r"\d[\d,]*(\.\d+)?", text)[0].replace(",", ""))
    return -size if re.match(r"\s*[-\u2212]", text) else size


def column(table, title):
    """A comparison's changes under a title, each with the verdict that its colour gives."""
    place = table.locator("thead th").all_inner_texts().index(title)
    found = {}
    for row in table.locator("tbody tr").all():
        change = row.locator("td").nth(place).locator(".change")
        verdict = change.get_attribute("class").split()[1]
        found[row.get_attribute("data-measure")] = number(change.text_content()), verdict
    return found


def check_sentence(text, changes):
    """It tells every clear change of the table, with the table's figure, and no other."""
    told = {
        name: number(match[1]) * (1 if match[2] in ("more", "longer", "later") else -1)
        for name, phrase in PHRASES.items()
        if (match := re.search(phrase, text))
    }
    clear = {name: size for name, (size, verdict) in changes.items() if verdict != "same"}
    assert told == {name: size for name, size in clear.items() if name in PHRASES}
    assert told


def figures_in(element):
    return {
        each.get_attribute("data-measure"): number(
            (each.locator("strong") if each.locator("strong").count() else each).inner_text()
        )
        for each in element.locator("[data-measure]").all()
    }


def check_changes_page(page):
    table, verdict = page.locator("#outcomes table"), page.locator("#verdict").inner_text()
    for tile in page.locator(".ways .tile", has=page.locator(".units")).all():
        title = tile.locator("dt").inner_text().removesuffix("Simulated").strip()
        changes, shown = column(table, title), figures_in(tile)
        assert list(shown) == ["seen", "revenue", "overtime_minutes", "wait_minutes", "profit"]
        assert shown == {name: changes[name][0] for name in shown}
        assert tile.locator(".value").inner_text() == VERDICTS[changes["profit"][1]]
        assert tile.locator(".against").inner_text() == "against your real bookings"
        if title.lower() in page.locator("#verdict h2").inner_text().lower():
            check_sentence(verdict, changes)
            assert number(verdict.partition("changes by")[2]) == changes["profit"][0]
    said = {"better": "been a gain", "same": "made no clear change", "worse": "been a loss"}
    assert re.findall(r"Live advice would have ([a-z ]+)\.", verdict) == [
        said[column(table, "Live advice")["profit"][1]]
    ]
    listed = list(map(number, page.locator(".moves .worth .change").all_inner_texts()))
    total = column(table, "Desk changes")["profit"][0]
    assert sum(listed) == pytest.approx(total, abs=len(listed) / 2 + 0.5)


def check_plan_page(page, table):
    """Each tile is its row of the table less the baseline's, and its verdict is its range's."""
    live, template, desk = page.locator("#gains .tile").all()
    base = figures_in(page.locator(f"{table} [data-way=first_available]"))
    assert figures_in(desk) == base
    for way, tile in (("live", live), ("template", template)):
        own = figures_in(page.locator(f"{table} [data-way={way}]"))
        for measure, gain in figures_in(tile).items():
            rounding = 1.5 if measure in ("revenue", "profit") else 0.15
            assert gain == pytest.approx(own[measure] - base[measure], abs=rounding)
        ends = tile.locator("[data-measure=profit] .fine").inner_text().removeprefix("Likely")
        low, high = map(number, ends.split(" to "))
        verdict = "better" if low > 0 else "worse" if high < 0 else "same"
        if low and high:  # Rounding hides which side of zero an end is on.
            assert tile.locator(".value").inner_text() == VERDICTS[verdict]
        assert desk.locator(".value").inner_text() in tile.locator(".against").inner_text()
    assert "What would change" in page.inner_text("#baseline a")
    return template.locator(".value").inner_text()
