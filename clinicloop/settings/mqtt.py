"""The broker's topics and the listener's session."""

from itertools import combinations
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from clinicloop.settings.section import Section
from ingest.mqtt.topics import check_filter, common_filter
from ingest.records import Kind

TopicFilter = Annotated[str, AfterValidator(check_filter)]


class MqttSettings(Section):
    appointments_topic: TopicFilter = "clinic/appointments"
    stages_topic: TopicFilter = "clinic/stages"
    reads_topic: TopicFilter = "clinic/reads/+"
    policies_topic: TopicFilter = "clinic/policies"
    flow_topic: TopicFilter | Literal[""] = "clinic/flow"
    client_id: str | None = Field(None, pattern=r"^[A-Za-z0-9_.:-]{1,64}$")
    session_days: int = Field(30, ge=1, le=3650)

    @property
    def filters(self) -> dict[Kind, str]:
        return {
            "appointments": self.appointments_topic,
            "stages": self.stages_topic,
            "reads": self.reads_topic,
        }

    @property
    def delays_topic(self) -> str | None:
        """The topic for delays; None if switched off, or if its default overlaps another."""
        others = [*self.filters.values(), f"{self.policies_topic}/+"]
        taken = any(common_filter(f"{self.flow_topic}/+", other) for other in others)
        return None if taken else self.flow_topic or None

    @model_validator(mode="after")
    def _check_topics(self) -> Self:
        published = {"policies": self.policies_topic}
        if self.flow_topic and "flow_topic" in self.model_fields_set:
            published["flow"] = self.flow_topic
        filters: list[tuple[str, str]] = list(self.filters.items())
        for kind, topic in published.items():
            if {"+", "#"} & set(topic):
                raise ValueError(f"{kind}_topic is published to, so it takes no '+' or '#'")
            filters.append((kind, f"{topic}/+"))
        for (kind, topic), (other_kind, other_topic) in combinations(filters, 2):
            if common_filter(topic, other_topic) is not None:
                raise ValueError(
                    f"{kind}_topic and {other_kind}_topic overlap; give each a topic of its own"
                )
        return self
