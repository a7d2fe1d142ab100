import pytest

from edge_agent.core.errors import Refusal

STACK = '[stacks.A]\nmodel = "indicator"\nend_of_life.health_above = 1\nsignals.health.column = "h"\n'


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ('listen = "0.0.0.0:80"\nusers.shift.env = "P"', "in the clear"),
        ('certificate = "web.pem"', "private_key: is missing"),
        ('users."a:b".env = "P"', "colon"),
    ],
)
def test_a_login_that_would_not_protect_is_refused(configure, keys, told):
    with pytest.raises(Refusal, match=told):
        configure(f"[web]\n{keys}\n{STACK}")


@pytest.mark.parametrize("listen", ["8080", "localhost", "http://localhost:80", "::1:80", "[x]:80", "a:0", "a..b:1"])
def test_a_wrong_address_is_refused_with_its_line(configure, listen):
    with pytest.raises(Refusal, match=r":2: web.listen: "):
        configure(f'[web]\nlisten = "{listen}"\n{STACK}')


@pytest.mark.parametrize(
    ("listen", "host", "url"),
    [("0.0.0.0:80", "0.0.0.0", "http://127.0.0.1:80/"), ("[::1]:81", "::1", "http://[::1]:81/")],
)
def test_an_address_is_taken_apart(configure, listen, host, url):
    web = configure(f'[web]\nlisten = "{listen}"\n{STACK}').web
    assert (web.host, web.url) == (host, url)
