"""Group sessions among visits: several patients who share one visit."""

from collections.abc import Collection

import pandas as pd

# A session has the first of these outcomes that any of its patients has.
_OUTCOMES = ("fulfilled", "unknown", "left", "noshow", "cancelled", "declined")
_SESSION = ["day", "start_minute", "complaint"]


def one_row_a_session(visits: pd.DataFrame, group_types: Collection[str]) -> pd.DataFrame:
    """One calendar's visits, with one row for the patients of a group type who share a start.

    `patients` counts those who had the session's outcome, and `revenue` is theirs together. The
    rest is from the one whose visit lasted longest, or else who asked first.
    """
    is_member = visits["complaint"].isin(group_types)
    if not is_member.any():
        return visits
    members = visits[is_member]
    members = members.assign(rank=members["outcome"].map(_OUTCOMES.index))
    members = members[members["rank"] == members.groupby(_SESSION)["rank"].transform("min")]
    sessions = members.groupby(_SESSION)
    patients = sessions["rank"].transform("size")
    members = members.assign(
        patients=patients, revenue=sessions["revenue"].transform("mean") * patients
    )
    members = members.sort_values(["minutes", "lead_days"], ascending=False, kind="stable")
    leading = members.drop_duplicates(_SESSION).drop(columns="rank")
    return pd.concat([visits[~is_member], leading]).sort_index().reset_index(drop=True)
