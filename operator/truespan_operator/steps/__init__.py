"""The steps that carry out a plan, in order. Each is safe to repeat and to interrupt."""

from truespan_operator.steps.certificates import keep_certificates
from truespan_operator.steps.objects import (
    apply_manifests,
    remove_what_holds_nothing,
    resize,
    restart_pods,
    set_volume_ownership,
)
from truespan_operator.steps.policy import hand_over_policy
from truespan_operator.steps.time_primary import steer_time_primary

STEPS = (
    keep_certificates,
    apply_manifests,
    set_volume_ownership,
    resize,
    remove_what_holds_nothing,
    restart_pods,
    hand_over_policy,
    steer_time_primary,
)
