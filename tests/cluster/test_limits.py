"""Sign-ins, offers and limits, when requests reach all nodes of a Galera cluster at once."""

from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

from app.accounts import logins, users
from app.accounts.throttle import Limit
from app.archive.repositories import repos, transfer_offers
from app.errors import NotFound, Throttled
from app.monitor import profiles
from tests.cluster.test_writers import at_once, successes
from tests.support import EX


def test_a_rate_is_counted_for_all_nodes(hosts):
    def work(host, _):
        with suppress(Throttled):
            Limit("tries", 10, timedelta(days=1000)).spend(host.database, "someone")
            return True

    assert len(successes(at_once(hosts, work, each=6))) == 10


def test_one_user_signs_in_everywhere(hosts, owner):
    users.set_password(hosts[0].database, owner, "long enough")
    made = at_once(hosts, lambda h, _: logins.sign_in(h.database, "owner", "long enough", "here"))

    assert [logins.resume(hosts[2].database, one).name for one in made] == ["owner"] * 6


def test_the_limit_on_profiles_holds(hosts, owner, repo):
    for host in hosts:
        host.settings = replace(host.settings, max_profiles=2)
    options = profiles.Options()
    made = at_once(hosts, lambda h, n: profiles.add(h, repo, f"{EX}{n}", options, owner))

    assert len(successes(made)) == 2


def test_an_offer_is_accepted_once(hosts, repo):
    heir = users.add(hosts[0].database, "heir")
    transfer_offers.make(hosts[0].database, repo, heir)

    def work(host, number):
        with suppress(NotFound):
            return transfer_offers.accept(host, heir, repo.id, f"gift{number}")

    assert successes(at_once(hosts, work)) == repos.every(hosts[1].database)
