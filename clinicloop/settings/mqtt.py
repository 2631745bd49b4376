"""The broker's topics and the listener's session."""

from clinicloop.settings.section import Section


class MqttSettings(Section):
    appointments_topic: str = "clinic/appointments"
    stages_topic: str = "clinic/stages"
    reads_topic: str = "clinic/reads/+"
    policies_topic: str = "clinic/policies"
