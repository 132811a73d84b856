"""The routes under /policies: each user's guarantee and weight."""

from __future__ import annotations

from msgspec import Struct

from ryu_mood_app.api.call import Call
from ryu_mood_app.api.replies import Refusal, Reply, encode_list, json_reply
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
    policies = dict(call.services.store.state.policies)
    return json_reply({"policies": encode_list(sorted(policies), lambda user: _view(user, policies[user]))})


def get(call: Call) -> Reply:
    """Read a user's guarantee and weight."""
    user = call.name("user")
    policy = call.services.store.state.policies.get(user)
    if policy is None:
        raise Refusal(404, f"{shown(user)} has no policy, so no guarantee and a weight of 1", field="user")
    return json_reply(_view(user, policy))


def put(call: Call) -> Reply:
    """Set a user's whole policy. What is left out goes back to no guarantee, or to a weight of 1."""
    user, policy = call.name("user"), make_policy(call.json(PolicyRequest))
    limit = call.services.settings.max_demands

    def decide(state: State) -> Change:
        if user not in state.policies and len(state.policies) >= limit:
            raise Refusal(409, f"there are {limit:,} policies, as many as max_demands; remove some")
        return Change(policies={user: policy})

    call.services.store.write(decide)
    return json_reply(_view(user, policy))


def delete(call: Call) -> Reply:
    """Go back to no guarantee and a weight of 1."""
    user = call.name("user")
    call.services.store.write(lambda state: Change(policies={user: None} if user in state.policies else {}))
    return Reply(204)


def _view(user: str, policy: Policy) -> PolicyView:
    return PolicyView(user, policy.guarantee_bps, policy.weight)
