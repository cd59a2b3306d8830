-- Without `meterpost_turn`, a node of format 1 can commit nothing.
CREATE TABLE meterpost_import (unfinished boolean PRIMARY KEY);
INSERT INTO meterpost_import SELECT true FROM meterpost_turn WHERE importing;
DROP TABLE meterpost_turn;

-- Blob ids now come from the slots. Logical replication would not carry a sequence.
DROP SEQUENCE meterpost_blob_ids;

-- Nor may a node of format 1 keep its claims, or change a blob.
CREATE FUNCTION meterpost_refuse_format_1() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF current_setting('application_name') = 'meterpost' AND coalesce(current_setting('meterpost.format', true), '') = '' THEN
        RAISE 'it has been upgraded to store format 2; use a newer meterpost';
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER format_1 BEFORE INSERT OR UPDATE OR DELETE ON meterpost_claims EXECUTE FUNCTION meterpost_refuse_format_1();
CREATE TRIGGER format_1 BEFORE INSERT OR UPDATE OR DELETE ON meterpost_blobs EXECUTE FUNCTION meterpost_refuse_format_1();

-- The last 32 to 64 commits of each scope. `changes` lets another node bring what it knows up to date. Rows are added and
-- never updated, so that an open snapshot leaves no old versions to walk through.
CREATE TABLE meterpost_commits (
    scope text COLLATE "C", number bigint, stamp bigint NOT NULL, last_id bigint NOT NULL, changes bytea,
    PRIMARY KEY (scope, number));
ALTER TABLE meterpost_commits ALTER changes SET STORAGE EXTERNAL;

-- The lowest id that each recent commit added to a table that workers follow.
CREATE TABLE meterpost_arrivals (
    topic integer, xid bigint, first_id bigint NOT NULL, at timestamptz NOT NULL DEFAULT clock_timestamp(),
    PRIMARY KEY (topic, xid));

CREATE TABLE meterpost_id_slots (slot integer PRIMARY KEY, owner bigint NOT NULL, reserved bigint NOT NULL);
INSERT INTO meterpost_id_slots SELECT slot, 0, 0 FROM generate_series(0, 63) AS slot;

CREATE TABLE meterpost_proofs (xid bigint PRIMARY KEY);

-- Makes the commit a real one, which returns only when all before it is as durable as the server is set to make it.
CREATE FUNCTION meterpost_prove() RETURNS void LANGUAGE sql AS $$
    INSERT INTO meterpost_proofs VALUES (txid_current());
    DELETE FROM meterpost_proofs WHERE xid = txid_current();
$$;

-- Until the turn ends, or with `until_commit` until this transaction does. The scope `*` excludes every other.
CREATE FUNCTION meterpost_lock(scopes text[], until_commit boolean) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    everything constant bigint := hashtextextended('meterpost *', 0);
    one bigint;
BEGIN
    IF scopes[1] <> '*' THEN
        PERFORM CASE WHEN until_commit THEN pg_advisory_xact_lock_shared(everything) ELSE pg_advisory_lock_shared(everything) END;
    END IF;
    FOR one IN SELECT hashtextextended('meterpost ' || scope, 0) FROM unnest(scopes) AS scope ORDER BY 1 LOOP
        PERFORM CASE WHEN until_commit THEN pg_advisory_xact_lock(one) ELSE pg_advisory_lock(one) END;
    END LOOP;
END $$;

-- Locks the scopes. Returns the last commit of each and of `*`, the first scope's commits from number `known` on, and
-- the first rows of some ranges of keys, each with the range's place as its number.
CREATE FUNCTION meterpost_take_turn(scopes text[], known bigint, starts bytea[], ends bytea[], most bigint)
RETURNS TABLE (scope text, number bigint, stamp bigint, last_id bigint, key bytea, value bytea) LANGUAGE plpgsql AS $$
BEGIN
    PERFORM meterpost_lock(scopes, false);
    -- A node that is paused during its turn loses it.
    IF current_setting('server_version_num')::integer >= 140000 THEN
        PERFORM set_config('idle_session_timeout', '8s', false);
    END IF;
    RETURN QUERY
        SELECT c.scope::text COLLATE "default", c.number, c.stamp, c.last_id, NULL::bytea,
               CASE WHEN c.scope = scopes[1] AND c.number > known AND known >= 0 THEN c.changes END
        FROM unnest(array_remove(scopes, '*') || '*'::text) AS s (name),
        LATERAL (SELECT h.number FROM meterpost_commits h WHERE h.scope = s.name ORDER BY h.number DESC LIMIT 1) AS head,
        LATERAL (SELECT * FROM meterpost_commits l WHERE l.scope = s.name
                 AND l.number >= CASE WHEN s.name = scopes[1] AND known BETWEEN 0 AND head.number THEN known ELSE head.number END
                 ORDER BY l.number OFFSET 0) AS c
        UNION ALL
        SELECT NULL, span.place, NULL, NULL, r.key, r.value
        FROM unnest(starts, ends) WITH ORDINALITY AS span (low, high, place),
        LATERAL (SELECT * FROM meterpost_rows m WHERE m.key >= span.low AND m.key < span.high ORDER BY m.key LIMIT most) AS r;
END $$;

CREATE FUNCTION meterpost_end_turn(prove boolean) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_advisory_unlock_all();
    IF current_setting('server_version_num')::integer >= 140000 THEN
        PERFORM set_config('idle_session_timeout', '0', false);
    END IF;
    IF prove THEN
        PERFORM meterpost_prove();
    END IF;
END $$;

-- Writes a turn's changes, if the last commit of each scope and of `*` is still the one in `heads` and every row that
-- was read before it was changed is still as it was. Calling it again, on any connection, changes nothing more.
CREATE FUNCTION meterpost_commit(
    scopes text[], heads bigint[], new_stamp bigint, new_last_id bigint, new_changes bytea, topics integer[], first_ids bigint[],
    added_keys bytea[], added_values bytea[], put_keys bytea[], put_values bytea[], deleted_keys bytea[],
    updated_keys bytea[], updated_from bytea[], updated_to bytea[], removed_keys bytea[], removed_from bytea[])
RETURNS void LANGUAGE plpgsql SET enable_hashjoin = off SET enable_mergejoin = off AS $$
DECLARE
    checked constant text[] := array_remove(scopes, '*') || '*'::text;
    head_number bigint;
    head_stamp bigint;
    count bigint;
    missed bigint := cardinality(updated_keys) + cardinality(removed_keys);
BEGIN
    PERFORM meterpost_lock(scopes, true), meterpost_end_turn(false);
    FOR place IN 1 .. cardinality(checked) LOOP
        SELECT number, stamp INTO head_number, head_stamp FROM meterpost_commits
        WHERE scope = checked[place] ORDER BY number DESC LIMIT 1;
        IF coalesce(head_stamp, 0) <> heads[place] THEN
            IF EXISTS (SELECT FROM meterpost_commits WHERE scope = checked[place] AND stamp = new_stamp) THEN
                PERFORM meterpost_prove();
                RETURN;
            END IF;
            RAISE 'this node lost its turn before it could commit';
        END IF;
        IF place <= cardinality(scopes) THEN
            INSERT INTO meterpost_commits VALUES (checked[place], coalesce(head_number, 0) + 1, new_stamp, new_last_id, new_changes);
            IF head_number % 32 = 31 THEN
                DELETE FROM meterpost_commits WHERE scope = checked[place] AND number BETWEEN head_number - 63 AND head_number - 32;
            END IF;
        END IF;
    END LOOP;
    IF cardinality(topics) > 0 THEN
        INSERT INTO meterpost_arrivals SELECT topic, txid_current(), id FROM unnest(topics, first_ids) AS a (topic, id)
        ON CONFLICT (topic, xid) DO UPDATE SET first_id = excluded.first_id, at = excluded.at;
    END IF;
    IF cardinality(added_keys) > 0 THEN
        INSERT INTO meterpost_rows SELECT * FROM unnest(added_keys, added_values);
    END IF;
    IF cardinality(put_keys) > 0 THEN
        INSERT INTO meterpost_rows SELECT * FROM unnest(put_keys, put_values) ON CONFLICT (key) DO UPDATE SET value = excluded.value;
    END IF;
    IF cardinality(deleted_keys) > 0 THEN
        DELETE FROM meterpost_rows WHERE key = ANY(deleted_keys);
    END IF;
    IF cardinality(updated_keys) > 0 THEN
        UPDATE meterpost_rows r SET value = u.after FROM unnest(updated_keys, updated_from, updated_to) AS u (key, before, after)
        WHERE r.key = u.key AND r.value = u.before;
        GET DIAGNOSTICS count = ROW_COUNT;
        missed := missed - count;
    END IF;
    IF cardinality(removed_keys) > 0 THEN
        DELETE FROM meterpost_rows r USING unnest(removed_keys, removed_from) AS u (key, before)
        WHERE r.key = u.key AND r.value = u.before;
        GET DIAGNOSTICS count = ROW_COUNT;
        missed := missed - count;
    END IF;
    IF missed <> 0 THEN
        RAISE 'a row was changed by someone else during a transaction, which was undone';
    END IF;
END $$;
