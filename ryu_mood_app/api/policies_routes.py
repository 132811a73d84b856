"""The routes under /policies: each user's guarantee and weight."""

from __future__ import annotations

from msgspec import Struct

from ryu_mood_app import fairness
from ryu_mood_app.api import minimum_warnings, write_warnings
from ryu_mood_app.api.call import Call
from ryu_mood_app.api.conditions import tagged
from ryu_mood_app.api.guarantee_warnings import about_guarantee
from ryu_mood_app.api.replies import Refusal, Reply, encode_list, json_reply, paced
from ryu_mood_app.model.parse import make_policy
from ryu_mood_app.model.requests import PolicyRequest
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.values import Policy
from ryu_mood_app.model.views import PolicyView


class PolicyList(Struct):
    policies: list[PolicyView]


def listing(call: Call) -> Reply:
    """List every policy, by user."""
    policies, sight = dict(call.services.store.state.policies), call.services.sight
    if sight is not None:
        policies = {sight.name_of(user): policy for user, policy in paced(policies.items())}
    listing = encode_list(sorted(policies), lambda users: [_view(user, policies[user]) for user in users])
    return json_reply({"policies": listing})


def get(call: Call) -> Reply:
    """Read a user's guarantee and weight."""
    user = call.name("user")
    policies, sight = call.services.store.state.policies, call.services.sight
    player = user if sight is None else sight.player_named(user, policies)
    policy = None if player is None else policies.get(player)
    if policy is None:
        raise Refusal(404, f"{shown(user)} has no policy, so no guarantee and a weight of 1", field="user")
    return tagged(json_reply(_view(user, policy)), policy)


def put(call: Call) -> Reply:
    """Set a user's whole policy. What is left out goes back to no guarantee, or to a weight of 1."""
    user, policy = call.name("user"), make_policy(call.json(PolicyRequest))
    limit = call.services.settings.max_demands

    def decide(state: State) -> Change:
        call.conditions.check(state.policies.get(user), f"the policy of {shown(user)}")
        if user not in state.policies and len(state.policies) >= limit:
            raise Refusal(409, f"there are {limit:,} policies, as many as max_demands; remove some")
        return Change(policies={user: policy})

    call.write(decide)
    view = _view(user, policy)
    view.warnings = write_warnings.about_policy(call.services.store.state, user)
    view.warnings += about_guarantee(call.services.store.state, call.services.readings, user)
    view.warnings += minimum_warnings.about_guarantee(call.services.store.state, user)
    if policy.weight != 1 and fairness.ignores_weights(rule := call.services.readings.status().rule):
        view.warnings.append(f"the rule in force, {rule}, ignores weights")
    return tagged(json_reply(view), policy)


def delete(call: Call) -> Reply:
    """Go back to no guarantee and a weight of 1."""
    user = call.name("user")

    def decide(state: State) -> Change:
        call.conditions.check(state.policies.get(user), f"the policy of {shown(user)}")
        return Change(policies={user: None} if user in state.policies else {})

    call.write(decide)
    return Reply(204)


def _view(user: str, policy: Policy) -> PolicyView:
    return PolicyView(user, policy.guarantee_bps, policy.weight)
