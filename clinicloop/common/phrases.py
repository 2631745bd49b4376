"""The English of every `Message`: templates for `str.format`, filled from the message's facts.

`{policy}` and `{complaint}` are the reader's words for those. `{x:calendar}` names a calendar,
`{x:phrase}` inserts the phrase whose code is the fact x, and `{x:CODE|, }` words each item of a
list with the phrase CODE, with commas between. Dates and times take `strftime`'s formats.
"""

_BREACH = "{figure:phrase}, is {side} gate.{limit} = {bound:g}."
_SHARE = "{value:.3g} or {value:.1%}"
_EXPECTS = "the plan expects {expected:.1f} {unit}."
_NEAREST = ". The plan comes as near as it can, and expects {expected:.1f} {unit}."
_MOMENT = "{since:%a %Y-%m-%d %H:%M}"

PHRASES = {
    "": "",  # only a remedy
    "text": "{text}",
    # The last days' records
    "stranded": "Rebook the {total} booked in hours that are now closed: {days:day_count|, }.",
    "day_count": "{count} on {day}",
    "no_recent_appointments": "No appointments in the last {days} days.",
    "odd_volume": "Appointments with a known outcome: {days:day_volume|; }.",
    "day_volume": "{day:%a %Y-%m-%d} has {count} where about {usual:.0f} are usual",
    "odd_no_shows": "{share:.0%} of the last {due} patients are marked as no-shows where "
    "{usual:.0%} is usual.",
    "odd_lengths": "The typical visit of the last days took {minutes:.0f} min where {usual:.0f} "
    "is usual.",
    "readers_down": "Readers were up for too little of {day:%a %Y-%m-%d} ({readers:uptime|, }).",
    "uptime": "{reader} {share:.0%}",
    "rejects": "{rejected} of the {arrived} records that arrived since {since} could not be read.",
    "outcomes_left_out": "Left out as a fault that has ended: the outcomes of {first:%Y-%m-%d} to "
    "{last:%Y-%m-%d}, when {share:.0%} were no-shows.",
    "lengths_left_out": "Left out as a fault that has ended: the lengths of {first:%Y-%m-%d} to "
    "{last:%Y-%m-%d}, when visits took {minutes:.0f} min, not {usual:.0f}.",
    # Estimates that jumped
    "jump": "{change:phrase} since {since}. If that is real it is accepted in {days} days.",
    "lasting_jump": "{change:phrase} since {since}. It is accepted as a lasting change.",
    "no_shows_jumped": "No-shows jumped from {old:.0%} to {new:.0%}",
    "length_jumped": "Visits for {name} jumped from {old:.0f} to {new:.0f} min",
    "revenue_jumped": "Revenue for {name} jumped from {old:,.6g} to {new:,.6g} a visit",
    "demand_jumped": "Requests jumped from {old:.0f} to {new:.0f} a week",
    # Records and policies that no clinic could have
    "absurd_length": "The typical {visit} {verb} {minutes:.4g} min. Most likely lengths are "
    "{cause:phrase}.",
    "in_seconds": "in seconds ({meant:.3g} min), or a visit's end is on another clock",
    "in_hours": "in hours ({meant:.3g} min), or start and end are entered together",
    "absurd_no_shows": "{share:.0%} of patients are no-shows. Most likely arrivals are not "
    "recorded, or the values for came and missed are swapped.",
    "absurd_outcomes": "{share:.0%} of {outcome:phrase}. Most likely the export leaves out "
    "finished visits, or their status is read wrongly.",
    "left": "patients who came left unseen",
    "cancelled": "requests were cancelled",
    "declined": "requests were declined",
    "absurd_declines": "The {policy} would decline {share:.0%} of requests, where the records "
    "show {recorded:.0%}. {cause:phrase}",
    "absurd_turn_aways": "Under the {policy} {share:.0%} of those who come would leave unseen. "
    "{cause:phrase}",
    "wrong_costs": "The hours would hold the visits, so most likely revenue and the costs in "
    "[money] are in different units, or `booking_limit` or `slot_minutes` leaves too few places.",
    "overloaded": "The records ask for {asked:,.0f} hours of visits a week and the settings "
    "staff {staffed:,.0f}. Most likely `providers`, `hours` or {lengths} are wrong, or "
    "several calendars' records are in this one.",
    # Rivals and limits
    "behind_baseline": "The {policy} earns {loss:.0f} a day less than {rival} in simulation.",
    "behind_live": "The {policy} earns {loss:.0f} a day less than the live {policy} in simulation.",
    "breach": "Its " + _BREACH,
    "candidate_breach": "The {policy}'s " + _BREACH,
    "live_breach": "The {policy} that is live on {days} breaks a limit. Its " + _BREACH,
    "mean_wait_minutes": "mean wait, {value:.3g} min",
    "overtime_minutes": "overtime, {value:.3g} min a day",
    "turn_away_share": "share turned away, " + _SHARE,
    "days_to_visit_median": "median days to visit for {name}, {value:.3g} days",
    "days_to_visit_p90": "90th percentile of days to visit for {name}, {value:.3g} days",
    "third_next_available": "third next available for {name}, {value:.3g} days",
    "declined_share": "share declined for {name}, " + _SHARE,
    "within_target": "share within target for {name}, " + _SHARE,
    # Goals
    "goal_met": "The goal {stated} is met at the clinic's own prices: " + _EXPECTS,
    "goal_priced": "The goal {stated} is met: the plan expects {expected:.1f} {unit}, by "
    "weighing each {charged_for} at {amount} more.",
    "goal_out_of_reach": "The goal {stated} cannot be met safely at any price" + _NEAREST,
    "goals_conflict": "The goal {stated} cannot be met safely at any price beside the other goals"
    + _NEAREST,
    # Nights that fail
    "no_appointments": "{calendar:calendar} has no appointments up to {through}.",
    "no_estimates": "{calendar:calendar} has no estimates through {through}.",
    "no_candidate": "{calendar:calendar} has no {state} {policy} for {day} from data through "
    "{through}.",
    "unsolvable": "{calendar:calendar} gives a problem that cannot be solved ({error}).",
    "fault": "{calendar:calendar} failed with {error}.",
    "task_unfinished": "Its task did not finish.",
    # Days with no policy
    "closed_day": "{calendar:calendar} is closed on {day:%A} {day}.",
    "no_policy_yet": "{calendar:calendar} has no {policy} yet.",
    "first_policy_held": "{calendar:calendar} has no {policy} yet, since its first was held.",
    "no_policy_on_day": "{calendar:calendar} has no {policy} for {day}: the newest rest on data "
    "through {through}.",
    "no_policy_on_days": "{calendar:calendar} has no {policy} yet from {first} to {last}.",
    # The causes of alerts
    "reader_never_heard": "Nothing has been heard yet.",
    "reader_silent": f"Nothing has been heard since {_MOMENT}.",
    "reader_fault": f"It has reported '{{state}}' since {_MOMENT}.",
    "feed_silent": f"None has come since {_MOMENT}.",
    "listener_stopped": f"The listener has been stopped or cut off since {_MOMENT}.",
    "settings_kept": "The server keeps its earlier ones. {text}",
    "type_misspelt": "No record has the {complaint} '{name}', so its settings do not apply to "
    "'{recorded}'.",
    "never_synced": "It has never been synced.",
    "not_synced": f"It has not been synced since {_MOMENT}.",
    "source_empty": "It has brought no record yet.",
    "no_news": f"It has brought nothing new since {_MOMENT}.",
    "records_end": "They end on {last:%a %Y-%m-%d}.",
    "old_policy": "The last plan is {days:,} days old.",
    "no_policy_meanwhile": "The next open day has no {policy} meanwhile.",
}

REMEDIES = {
    "check_feed": "check the feed.",
    "check_feed_or_close": "Check the feed, or list the days under `closed` if the clinic was "
    "shut.",
    "await_second_day": "One such day may be chance; a second in a row holds the night.",
    "check_arrivals": "check that arrivals are being recorded.",
    "check_zones": "check the readers' zones and clocks.",
    "check_times": "check the times in the records.",
    "check_readers": "check the readers.",
    "see_rejects": "see `clinicloop rejects`.",
    "correct_or_ignore": "Correct any wrong records, or list their days under `ignore_days`.",
    "correct_lengths": "Correct the records and import them again, or state the true length as "
    "the {complaint}'s `minutes`.",
    "check_statuses": "Check the status column and its mapping, then import the records again.",
    "raise_effort": "raise solver.effort.",
    "raise_cost": "raise {cost} or ease the limit.",
    "raise_costs": "Raise {costs} in clinic.toml, or ease the limit.",
    "ease_goal": "Raise goals.{goal} to about {within_reach:g}, or add hours or providers.",
    "load_appointments": "load appointments with `clinicloop import` or `clinicloop listen`, or "
    "choose a later day.",
    "estimate_first": "run clinicloop_estimate or `clinicloop nightly --through {through}` first.",
    "rerun_night": "run `clinicloop nightly --through {through}`.",
    "check_calendar": "check its hours, slot_minutes and complaints in clinic.toml.",
    "report_fault": "if that happens again, please report it.",
    "clear_task": "see its log in Airflow, then clear it.",
    "ask_open_day": "ask for an open day.",
    "book_by_hand": "book by hand for now. `clinicloop status` says why.",
    "run_night": "run `clinicloop nightly`.",
    "ask_in_horizon": "ask for a day in their horizon, or run `clinicloop nightly`.",
    "ask_days_to_come": "ask for days to come, or run `clinicloop nightly`.",
    "check_reader": "Check the reader's power and network, and that `clinicloop listen` is "
    "running.",
    "start_reader": "Start the reader's reading, and check its antennas.",
    "check_antenna": "Check the antenna's cable, or name only the antennas in use in the zones.",
    "check_sender": "Check that `clinicloop listen` is running, and that the sender can reach it.",
    "check_listener": "Check that `clinicloop listen` and the broker are running.",
    "correct_settings": "Correct clinic.toml.",
    "correct_type": "Correct the name in clinic.toml, or if both are meant, give each a section.",
    "mend_source": "Mend the fault below, then run `clinicloop sync`.",
    "check_file": "Mend the fault in the last file. This alert ends with the next clean one.",
    "run_sync": "Run `clinicloop sync`, and check that it runs by itself.",
    "check_export": "Check that the practice system still sends its newest records.",
    "mend_night": "Mend what stopped the last night, then run `clinicloop nightly`.",
    "mend_fault": "Mend the fault below, then run `clinicloop nightly`.",
    "correct_causes": "Correct what is named below, then run `clinicloop nightly`.",
    "unpin": "Release the pin with `clinicloop unpin`.",
    "import_newest": "Import the newest records, then run `clinicloop nightly`.",
}
