"""The code page that Windows uses where a clinic is."""

_CITIES = {
    "cp1250": "Belgrade Bratislava Bucharest Budapest Ljubljana Prague Sarajevo Warsaw Zagreb",
    "cp1251": "Almaty Bishkek Irkutsk Kaliningrad Kiev Krasnoyarsk Kyiv Minsk Moscow Novosibirsk "
    "Omsk Samara Skopje Sofia Vladivostok Volgograd Yekaterinburg",
    "cp1252": "Faroe Reykjavik",
    "cp1253": "Athens Nicosia",
    "cp1254": "Istanbul",
    "cp1255": "Jerusalem",
    "cp1256": "Amman Baghdad Beirut Cairo Dubai Kuwait Qatar Riyadh Tehran",
    "cp1257": "Riga Tallinn Vilnius",
    "cp874": "Bangkok",
    "cp932": "Tokyo",
    "gbk": "Shanghai Urumqi",
    "cp949": "Seoul",
    "cp950": "Hong_Kong Macau Taipei",
}
_LOCAL_PAGES = {city: page for page, cities in _CITIES.items() for city in cities.split()}


def local_code_page(zone_name: str) -> str | None:
    return _LOCAL_PAGES.get(zone_name.rpartition("/")[2])
