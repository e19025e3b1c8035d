"""The alarms of a pacemaker."""

from rtmon.alarms.rule import Rule


class PacerRules(Rule):
    pass
