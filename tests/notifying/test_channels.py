"""Through Apprise, to a webhook and a mail server on loopback."""

import logging

import pytest
from desk import Desk
from farms import SMALL_FLAGS, farm
from listeners import SECRET, mail_server, webhook
from processes import MQRLR, run
from pydantic import SecretStr

import mqrlr
from mqrlr.notifying import channels


def unsent(forecast):
    return [notice.text for notice in forecast.notices if notice.code == "notify-failed"]


def test_a_channel_that_hangs_stops_nothing_and_catches_up_alone(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.ERROR, "mail.log")  # The mail server's own.
    caplog.set_level(logging.DEBUG)
    desk = Desk(tmp_path, alert_ramp=1, alert_position=1)
    desk.feed = tmp_path / "feed\r\nBcc: x@example.com"
    desk.run()
    with webhook() as hook, mail_server() as mail:
        desk.options["notify"] = [mail.address, hook.address]
        desk.absent, hook.status = {"B"}, None
        with monkeypatch.context() as patch:
            patch.setattr(channels, "SECONDS_TO_SEND", 3)
            first = desk.run_later()
        assert first.manifest["bid"]["state"] == "kept"
        assert unsent(first) == [
            "--notify number 2 (json://) did not answer in time. The next run tries again."
        ]
        hook.status = 200
        assert not unsent(desk.run_later())
    (letter,), (posted,) = mail.received, hook.received
    assert (posted["type"], letter["Bcc"]) == ("warning", None)
    assert "site-missing began" in letter["Subject"]
    assert "- B: It is expected, and absent" in posted["message"]
    assert "absent" in letter.get_body().get_content()
    stored = [x.read_bytes() for x in desk.feed.rglob("*") if x.is_file()]
    assert not any(SECRET.encode() in content for content in stored)
    assert SECRET not in caplog.text + str(first.manifest)


def test_users_text_stays_text_in_a_mail_in_html():
    with mail_server() as mail:
        (channel,) = channels.channels_of([SecretStr(f"{mail.address}&format=html")])
        assert not channels.deliver({channel: channels.Message("A", "<b>B</b>", "warning")})
    assert "&lt;b&gt;B" in mail.received[0].get_body(["html"]).get_content()


def test_the_command_tells_of_a_channel_that_refuses_also_when_the_run_fails(tmp_path):
    power = farm(400)
    mqrlr.forecast(power, model="climatology", window=240, lags=6, out=tmp_path / "feed")
    with webhook() as hook:
        hook.status = 500
        flags = ["--no-prefect", "--out", "feed", "--notify", hook.address, *SMALL_FLAGS]
        done = run([*MQRLR, "forecast", "absent.csv", *flags], tmp_path)
    assert done.returncode == 2
    assert "Warning: --notify number 1 (json://) could not be reached" in done.stderr
    assert SECRET not in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("notify", "message"),
    [(f"pigeon://{SECRET}", "no address that Apprise knows"), ([[SECRET]], "--notify cannot be")],
)
def test_a_wrong_address_stops_a_first_run_and_is_not_quoted(tmp_path, notify, message):
    with pytest.raises(mqrlr.InputError, match=message) as raised:
        mqrlr.forecast(farm(), notify=notify, out=tmp_path)
    assert SECRET not in str(raised.value)
