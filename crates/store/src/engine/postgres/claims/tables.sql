DROP TABLE meterpost_claims;
CREATE TABLE meterpost_claims (work text PRIMARY KEY, node bigint NOT NULL, pinned timestamptz NOT NULL DEFAULT '-infinity');
CREATE TABLE meterpost_nodes (
    id bigint PRIMARY KEY, seat text NOT NULL, live boolean NOT NULL DEFAULT true,
    seen timestamptz NOT NULL DEFAULT now(), configured timestamptz NOT NULL DEFAULT now(),
    offer text NOT NULL, receives text NOT NULL DEFAULT '{}'
) WITH (fillfactor = 50);
