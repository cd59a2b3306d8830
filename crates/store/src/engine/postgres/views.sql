-- A partner's text may hold NUL, which no PostgreSQL string can. Escaped backslashes are respelled first, so that the
-- text \u0000 is not mistaken for one. SQL_ASCII takes the bytes as they are, whatever the database's encoding.
CREATE FUNCTION meterpost_json(value bytea) RETURNS jsonb LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT replace(replace(convert_from(value, 'SQL_ASCII'), E'\\\\', E'\\u005c'), E'\\u0000', '?')::jsonb
$$;

-- PostgreSQL has no year 0, and X12 can name one.
CREATE FUNCTION meterpost_date(day text) RETURNS date LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT CASE WHEN day ~ '^(?!0000)[0-9]{4}-' THEN day::date END
$$;

-- In each view, OFFSET 0 keeps a query's conditions away from other tables' rows, and parses each row once.
CREATE VIEW meterpost_files AS
SELECT it->>'id' AS id, it->>'partner' AS partner, it->>'via' AS via, it->>'name' AS name,
    (it#>>'{content,size}')::bigint AS size, (it->>'received')::timestamptz AS received,
    (it->>'processed')::timestamptz AS processed,
    CASE
        WHEN it->>'processed' IS NULL THEN 'waiting'
        WHEN (it->>'commits')::bigint = (
            SELECT count(*) FROM meterpost_rows interchange
            WHERE interchange.key > '\x0c'::bytea || id AND interchange.key <= '\x0c'::bytea || id || '\xffffffff'::bytea
                AND CASE WHEN get_byte(interchange.key, 0) = 12
                    THEN (meterpost_json(interchange.value)#>>'{heading,clean}')::boolean END
        ) THEN 'accepted'
        WHEN EXISTS (SELECT FROM meterpost_rows replay WHERE replay.key = '\x33'::bytea || id) THEN 'replayed'
        ELSE 'rejected'
    END AS state,
    (it->>'documents')::bigint AS documents, it#>>'{refusal,reason}' AS refusal, it->>'replay_of' AS replay_of
FROM (
    SELECT substring(key FROM 2) AS id, meterpost_json(value) AS it FROM meterpost_rows
    WHERE key > '\x03' AND key < '\x04' OFFSET 0
) file;

CREATE VIEW meterpost_documents AS
SELECT it->>'id' AS id, split_part(it->>'id', '-', 1) AS file, it->>'partner' AS partner, it->>'sender' AS sender,
    it->>'queue' AS queue, (it->>'received')::timestamptz AS received, it#>>'{set,id}' AS set_id,
    it#>>'{set,control}' AS set_control, (it#>>'{set,group}')::bigint AS group_control,
    (it#>>'{set,interchange}')::bigint AS interchange_control, it#>>'{summary,account}' AS account,
    it#>>'{summary,previous_account}' AS previous_account, it#>>'{summary,reference}' AS reference,
    it#>>'{summary,commodity}' AS commodity, it#>>'{summary,purpose}' AS purpose,
    meterpost_date(it#>>'{summary,first_day}') AS first_day, meterpost_date(it#>>'{summary,last_day}') AS last_day,
    (it#>>'{summary,readings}')::bigint AS readings, (it#>>'{summary,findings}')::bigint AS findings,
    it->>'problem' AS problem
FROM (SELECT meterpost_json(value) AS it FROM meterpost_rows WHERE key > '\x07' AND key < '\x08' OFFSET 0) document
-- The documents of an interchange that is staged and not committed.
WHERE NOT EXISTS (
    SELECT FROM (
        SELECT meterpost_json(value) AS staged FROM meterpost_rows WHERE key > '\x08' AND key < '\x09' OFFSET 0
    ) stage
    WHERE staged->>'file' = split_part(it->>'id', '-', 1)
        AND (staged->>'from')::bigint <= split_part(it->>'id', '-', 2)::bigint
);

CREATE VIEW meterpost_messages AS
SELECT it->>'id' AS id, it->>'partner' AS partner, it->>'kind' AS kind, it->>'state' AS state, it->>'via' AS via,
    (it->>'control')::bigint AS control, (it#>>'{content,size}')::bigint AS size,
    (it->>'created')::timestamptz AS created, (it->>'changed')::timestamptz AS changed, it->>'answers' AS answers,
    (it#>>'{tracking,sets}')::bigint AS sets, (it#>>'{tracking,due}')::timestamptz AS acknowledgment_due,
    (it->>'failures')::bigint AS failures, it->>'problem' AS problem
FROM (SELECT meterpost_json(value) AS it FROM meterpost_rows WHERE key > '\x14' AND key < '\x15' OFFSET 0) message;

CREATE VIEW meterpost_requests AS
SELECT it->>'id' AS id, it->>'partner' AS partner, it->>'direction' AS direction, it->>'state' AS state,
    it->>'reference' AS reference, it#>>'{line,account}' AS account, it#>>'{line,commodity}' AS commodity,
    it#>>'{line,history}' AS history, (it->>'test')::boolean AS test, (it->>'created')::timestamptz AS created,
    (it->>'changed')::timestamptz AS changed, (it->>'due')::timestamptz AS due,
    (it#>>'{fulfilment,at}')::timestamptz AS fulfilled, it->>'message' AS message, it->>'document' AS document,
    it->>'refusal' AS refusal
FROM (SELECT meterpost_json(value) AS it FROM meterpost_rows WHERE key > '\x27' AND key < '\x28' OFFSET 0) request;
