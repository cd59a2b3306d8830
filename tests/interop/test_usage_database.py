"""The `database` target, against a real PostgreSQL. The store is sled unless a test says otherwise."""
import json
import signal
from decimal import Decimal

import pytest

from gateway import SUPPLIER, UTILITY, Gateway, histories, until

FOLDERS = '[folder]\ninbox = "../in"\noutbox = "../out"\n'


def target(url, rest=""):
    return f'[[deliver]]\nqueue = ["hu", "hiu", "mu"]\ndatabase = "{url}"\n{rest}\n'


def history(number, account, bills, *, heading="", purpose="52", utility=UTILITY, usage="P", reference="", meter="M1"):
    """An interchange with one set, made on day `number` of December. Each bill is a month of 2026 and its kWh."""
    body = [f"BPT*{purpose}*R{number}*202612{number:02}*DD{reference}", f"N1*SJ*EXAMPLE ENERGY*1*{SUPPLIER}", f"N1*8S*EXAMPLE UTILITY*1*{utility}",
            "N1*8R*SAMPLE CUSTOMER", f"REF*12*{account}", *filter(None, [heading]), "PTD*BQ***OZ*EL", f"REF*MG*{meter}", "REF*NH*SC2"]
    for month, quantity in bills.items():
        body += ["QTY*FL*1", f"MEA*AN*PRQ*{quantity}*KH***51", f"DTM*150*2026{month:02}01", f"DTM*151*2026{month + 1:02}01"]
    isa, group = histories(number).decode().split("~\r\n")[:2]
    return "~".join([isa.replace("*P*>", f"*{usage}*>"), group, "ST*867*0001", *body, f"SE*{len(body) + 2}*0001",
                     f"GE*1*{number}", f"IEA*1*{number:09}", ""]).encode()


def drop(gateway, data, inbox="in"):
    """Returns once the file is processed."""
    path = gateway.home / inbox / "a.edi"
    path.write_bytes(data)
    until("the file", lambda: not path.exists() and json.loads(gateway.api("GET", "status"))["unprocessed"] == 0)


def deliver(gateway, data, inbox="in", partner="utility"):
    drop(gateway, data, inbox)
    until("an empty queue", lambda: gateway.depth("hu", partner) + gateway.depth("mu", partner) == 0)
    assert gateway.depth("rejected", partner) == 0


def totals(server, url, by="account"):
    """Each account's kWh, on which the three tables must agree."""
    def of(table, column):
        rows = server.sql(f"SELECT concat_ws(' ', {by}), sum({column}) FROM {table} WHERE {column} IS NOT NULL GROUP BY 1", url)
        return {key: Decimal(total) for key, total in (row.split("|") for row in rows.splitlines())}
    assert of("usage", "quantity") == of("months", "quantity") == of("accounts", "total_use")
    return of("usage", "quantity")


def test_a_repeat_a_newer_history_a_cancellation_and_a_new_number_double_nothing(gateway, server, url):
    gateway.profile(FOLDERS + target(url))
    gateway.start()
    deliver(gateway, history(1, "007", {1: "100.1", 2: "12345678901234.567891"}, meter="M\\N\\."))
    assert totals(server, url) == {"007": Decimal("12345678901334.667891")}
    first = server.sql('SELECT meter, start AT TIME ZONE \'UTC\', end_date, pg_typeof(quantity), partner, test FROM usage WHERE line = 1', url)
    assert first == "M\\N\\.|2026-01-01 05:00:00|2026-02-01|numeric|utility|f"
    deliver(gateway, history(2, "007", {2: 200, 3: 300}, meter="M\\N\\."))
    assert totals(server, url) == {"007": Decimal("600.1")}
    gateway.json("queue", "replay", json.loads(gateway.api("GET", "documents?account=007"))["documents"][-1]["id"])
    deliver(gateway, history(3, "008", {4: 400}, heading="REF*45*007", meter="M\\N\\."))
    assert totals(server, url) == {"008": Decimal("1000.1")}
    deliver(gateway, history(4, "008", {4: 400}, purpose="01", reference="*****R3", meter="M\\N\\."))
    assert totals(server, url) == {"008": Decimal("600.1")}
    assert server.sql("SELECT count(*) FROM pg_constraint WHERE contype = 'p' AND conrelid::regclass::text IN ('accounts', 'months', 'usage')", url) == "3"


def test_a_rename_and_a_new_number_keep_each_row_once_and_with_the_suppliers_own_columns(gateway, server, url):
    gateway.profile(FOLDERS + target(url))
    gateway.start()
    deliver(gateway, history(1, "1", {1: 10, 2: 20}) + history(2, "2", {1: 5}))
    server.sql("""ALTER TABLE accounts ADD "Rep" text, ADD twice numeric GENERATED ALWAYS AS (2 * total_use) STORED;
                  ALTER TABLE months ADD price int NOT NULL DEFAULT 0; ALTER TABLE usage ADD place int;
                  UPDATE accounts SET "Rep" = 'rep ' || account; UPDATE months SET price = quantity; UPDATE usage SET place = quantity""", url)
    gateway.json("partner", "rename", "utility", "coned")
    until("the listeners", lambda: gateway.log().count("ready") == 2)
    deliver(gateway, history(3, "9", {2: 21, 3: 30}, heading="REF*45*1"), partner="coned")
    assert totals(server, url, "partner, sender, account") == {"coned coned 9": 61, "coned coned 2": 5}
    assert server.sql('SELECT "Rep", twice FROM accounts ORDER BY account', url).split("\n") == ["rep 2|10", "rep 1|122"]
    assert server.sql("SELECT price FROM months WHERE account = '9' ORDER BY month", url).split() == ["10", "20", "0"]
    assert server.sql("SELECT quantity, place FROM usage WHERE account = '9' ORDER BY start", url).split() == ["10|10", "21|20", "30|"]


def test_a_late_history_under_an_old_number_is_parked_once_retention_has_removed_the_link(gateway, server, url):
    gateway.profile(FOLDERS + target(url))
    gateway.start()
    deliver(gateway, history(1, "8", {1: 10}, heading="REF*45*7"))
    until("the 997", lambda: json.loads(gateway.api("GET", "messages?state=sent")))
    gateway.set("retention", 'keep = "1ms"')
    gateway.process.send_signal(signal.SIGHUP)
    until("the link to go", lambda: not json.loads(gateway.api("GET", "documents?account=8"))["documents"])
    drop(gateway, history(2, "7", {1: 10}))
    assert "newer number" in until("the refusal", lambda: gateway.json("queue", "peek", "utility", "hu", "--stuck"))[0]["targets"][0]["problem"]
    assert totals(server, url) == {"8": 10}
    drop(gateway, history(3, "8", {2: 20}, heading="REF*45*7"))
    until("the account to be whole", lambda: server.sql("SELECT account, total_use FROM accounts", url) == "8|30")


def test_a_split_account_has_a_note_and_a_warning(gateway, server, url):
    gateway.profile(FOLDERS + target(url))
    gateway.start()
    deliver(gateway, history(1, "1", {1: 10, 2: 10}) + history(2, "2", {2: 6}, heading="REF*45*1"))
    assert server.sql("SELECT account, latest_account FROM former_accounts", url) == "1|2"
    deliver(gateway, history(3, "3", {3: 4}, heading="REF*45*1"))
    assert totals(server, url) == {"1": 20, "2": 6, "3": 4} and server.sql("SELECT * FROM former_accounts", url) == ""
    assert "from 2026-02-01 to 2026-03-01 is also reported under 2, so" in server.sql("SELECT notes FROM accounts WHERE account = '1'", url)
    assert "split account" in gateway.log()


def test_utilities_partners_and_test_data_stay_apart(gateway, server, url):
    gateway.profile("testing = true\n" + FOLDERS + target(url))
    gateway.profile(FOLDERS.replace("../", "../other-") + target(url), "other")
    gateway.start()
    deliver(gateway, history(1, "1", {1: 10}))
    deliver(gateway, history(2, "1", {1: 20}, utility="999999999"))
    deliver(gateway, history(3, "1", {1: 30}), "other-in", "other")
    deliver(gateway, history(4, "1", {2: 40}, usage="T"))
    deliver(gateway, history(5, "2", {2: 50}, usage="T"))
    assert totals(server, url, "partner, utility_id, account, test") == {
        f"utility {UTILITY} 1 f": 10, "utility 999999999 1 f": 20, f"other {UTILITY} 1 f": 30, f"utility {UTILITY} 2 t": 50}


def test_it_waits_out_a_database_that_is_down_and_shows_no_password(gateway, server, url):
    server.sql("CREATE USER pricing SUPERUSER PASSWORD 'sesame42'")
    gateway.set("retry", 'first_wait = "20ms"\nlongest_wait = "50ms"\ngive_up_after = "1ms"')
    gateway.profile(FOLDERS + target(url.replace("postgres@", "pricing:sesame42@") + "?sslmode=require"))
    gateway.start()
    server.crash()
    try:
        drop(gateway, histories(1, range(1, 601)))
        until("several tries", lambda: gateway.log().count("will try again") > 3)
        shown = gateway.run("status").stdout + gateway.run("check").stdout
        assert f"cannot write to the database: at 127.0.0.1:{server.port}" in shown and "599 waiting, 1 failing" in shown
    finally:
        server.start()
    until("an empty queue", lambda: gateway.depth("hu") == 0)
    assert server.sql("SELECT count(*), sum(quantity) FROM usage", url) == f"600|{600 * 870}"
    assert "sesame42" not in shown + gateway.log()
    until("no trouble", lambda: not json.loads(gateway.api("GET", "status"))["troubles"])


def test_a_table_of_the_suppliers_is_left_alone_and_a_refused_account_holds_up_no_other(gateway, server, url):
    server.sql("CREATE TABLE accounts AS SELECT 'theirs' AS account; CREATE SCHEMA edi", url)
    gateway.profile(FOLDERS + target(url, 'name = "sql"'))
    gateway.start()
    drop(gateway, histories(1))
    until("the cause", lambda: "is not Meterpost's" in gateway.run("status").stdout)
    gateway.profile(FOLDERS + target(url, 'name = "sql"\nschema = "edi"\ntables = ["accounts"]'))
    gateway.process.send_signal(signal.SIGHUP)
    until("an empty queue", lambda: gateway.depth("hu") == 0)
    server.sql("ALTER TABLE edi.accounts ADD CHECK (account <> '13'), DROP notes", url)
    drop(gateway, histories(2, range(2, 21)))
    until("the others", lambda: gateway.depth("hu") == 1)
    assert "violates check constraint" in until("the refusal", lambda: gateway.json("queue", "peek", "utility", "hu", "--stuck"))[0]["targets"][0]["problem"]
    assert server.sql("SELECT count(*), count(notes) >= 0, (SELECT account FROM accounts), to_regclass('edi.usage') FROM edi.accounts", url) == "19|t|theirs|"


def test_two_workers_on_one_account_with_the_store_in_the_same_database(gateway, server, url):
    gateway.set("store", f'url = "{url}"')
    gateway.profile(FOLDERS + target(url, 'name = "one"') + target(url, 'name = "two"'))
    gateway.start()
    for month in range(1, 9):
        (gateway.home / f"in/{month}.edi").write_bytes(history(month, "5", {month: month}))
    until("every 997", lambda: len(list(gateway.home.glob("out/997*"))) == 8 and gateway.depth("hu") == 0)
    assert totals(server, url) == {"5": 36} and "will try again" not in gateway.log()


@pytest.mark.parametrize(("store", "others"), [("sled", 0), ("sled", 30), ("postgres", 0)])
def test_retention_keeps_a_cancellation_as_long_as_the_set_that_it_cancels(gateway, server, url, store, others):
    """With `others`, both sets are in large files, which retention removes in steps of their own."""
    def stored(account):
        return len(json.loads(gateway.api("GET", f"documents?account={account}"))["documents"])

    def padded(data, number):
        return data + histories(number, range(number, number + others)) if others else data

    if store == "postgres":
        gateway.set("store", f'url = "{server.database()}"')
    gateway.profile(FOLDERS + target(url) + '[[deliver]]\nqueue = ["hu", "hiu", "mu"]\npull = true\n')
    gateway.start()
    drop(gateway, padded(history(1, "40", {1: 400}), 100))
    drop(gateway, padded(history(2, "40", {1: 400}, purpose="01", reference="*****R1"), 200))
    drop(gateway, history(3, "50", {1: 500}))
    (_, waiting), *rest = [(queue, entry["id"]) for queue in ("hu", "mu") for entry in gateway.lease(queue)]
    for queue, document in rest:
        gateway.api("POST", f"queues/utility/{queue}/ack", {"ids": [document]})
    until("all but the first to be finished", lambda: gateway.depth("hu") == 1 and gateway.depth("mu") == 0)
    gateway.set("retention", 'keep = "1ms"')
    gateway.process.send_signal(signal.SIGHUP)
    until("a later file of another account to go", lambda: stored("50") == 0)
    assert stored("40") == 2

    drop(gateway, history(4, "40", {2: 4}))
    until("the rewrite", lambda: server.sql("SELECT count(*) FROM usage WHERE account = '40'", url) != "0")
    assert server.sql("SELECT sum(quantity) FROM usage WHERE account = '40'", url) == "4"
    gateway.api("POST", "queues/utility/hu/ack", {"ids": [waiting]})
    until("the set and its cancellation to go", lambda: stored("40") == 1)


def test_a_node_with_fewer_tables_also_writes_those_of_a_node_that_has_left(gateway, server, url, tmp_path):
    second, store = Gateway(tmp_path / "second"), server.database()
    for node, tables in (gateway, ""), (second, 'tables = ["accounts"]'):
        node.set("store", f'url = "{store}"')
        node.profile(FOLDERS + target(url, f'name = "db"\n{tables}'))
    gateway.start()
    deliver(gateway, history(1, "1", {1: 100}))
    gateway.process.terminate()
    gateway.process.wait(30)
    try:
        second.start()
        deliver(second, history(2, "1", {1: 150}))
        assert totals(server, url) == {"1": 150}
    finally:
        second.kill()


def test_check_names_what_is_wrong_with_the_target(gateway):
    gateway.profile('[[deliver]]\nqueue = "test"\ndatabase = "postgres://u:sesame42@127.0.0.1/d"\ntables = ["readings"]\nformat = "csv"\n'
                    '[[deliver]]\nqueue = "hu"\ndatabase = "postgres://u:sesame42@127.0.0.1:port/d"\n')
    problems = gateway.run("check").stderr
    assert all(f"`deliver.{key}`" in problems for key in ("queue", "tables", "format", "database")) and "sesame42" not in problems
