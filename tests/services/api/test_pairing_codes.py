import pytest

from vitalward_services.api.equipment.codes import code_digest, guesser_at


@pytest.mark.parametrize("typed", ["10av1k0z", " lOAU-Ik0z\n", "10 av 1k 0z", "10AV\u20131K0Z", "\uff11\uff10AV1K0Z"])
def test_code_is_the_same_however_it_is_typed(typed):
    assert code_digest("key", typed) == code_digest("key", "10AV-1K0Z") != code_digest("key", "10AV-1K0Y")


def test_guesser_is_an_ipv4_address_or_an_ipv6_network():
    hosts = ["192.0.2.1", "::ffff:192.0.2.1", "2001:db8::1", "2001:db8::ffff:2", "2001:db8:0:1::1"]
    assert [guesser_at(host) for host in hosts] == [*["192.0.2.1"] * 2, *["2001:db8::/64"] * 2, "2001:db8:0:1::/64"]
