//! A table of the target's, and the statements that depend on its columns.

/// Chooses the rows of the partner `$3` under the numbers `$1`, each of the sender beside it in `$2`.
pub(super) const CHOSEN: &str =
    "account = ANY($1) AND partner = $3 AND (account, sender) IN (SELECT * FROM unnest($1::text[], $2::text[]))";

pub struct UsageTable {
    pub schema: Option<String>,
    pub name: String,
    /// Each with its type, in the order of the rows' cells.
    pub columns: Vec<(&'static str, &'static str)>,
    pub key: &'static [&'static str],
    /// The columns by which one of an account's rows is known again after a rewrite.
    pub identity: &'static [&'static str],
}

impl UsageTable {
    /// The number that each former one has now. It outlasts the documents that say so.
    pub fn former_accounts(schema: Option<String>) -> Self {
        let columns = ["account", "partner", "sender", "latest_account"].map(|name| (name, "text")).to_vec();
        Self { schema, name: "former_accounts".into(), columns, key: &["account", "partner", "sender"], identity: &[] }
    }

    pub(super) fn full_name(&self) -> String {
        Vec::from_iter(self.schema.iter().chain([&self.name]).map(|part| quoted(part))).join(".")
    }

    /// The statement that adds what a table with these columns lacks. `None` if that is somebody else's table.
    pub(super) fn completion(&self, has: &[&str]) -> Option<String> {
        let (name, lacking) = (self.full_name(), self.columns.iter().filter(|(column, _)| !has.contains(column)));
        let lacking = Vec::from_iter(lacking.map(|(column, kind)| format!("{} {kind}", quoted(column))));
        if has.is_empty() {
            Some(format!("CREATE TABLE {name} ({}, PRIMARY KEY ({}));", lacking.join(", "), list(self.key)))
        } else if !self.key.iter().all(|column| has.contains(column)) {
            None
        } else if lacking.is_empty() {
            Some(String::new())
        } else {
            Some(format!("ALTER TABLE {name} ADD {};", lacking.join(", ADD ")))
        }
    }

    pub(super) fn copy_in(&self) -> String {
        let columns = Vec::from_iter(self.columns.iter().map(|(column, _)| *column));
        format!("COPY {} ({}) FROM STDIN", self.full_name(), list(&columns))
    }

    /// The statements that save these columns of the `CHOSEN` rows in `pg_temp.kept`, and that give them to the new rows.
    /// Rows that are alike in their identity are matched in order, and a renumbered account's follow it.
    pub(super) fn keeping(&self, added: &[String]) -> [String; 2] {
        let (name, former) = (self.full_name(), Self::former_accounts(self.schema.clone()).full_name());
        let identity = format!("ROW({})::text", list(self.identity));
        let each = |part: &dyn Fn(usize, String) -> String| {
            Vec::from_iter(added.iter().enumerate().map(|(at, column)| part(at, quoted(column)))).join(", ")
        };
        let values = each(&|at, column| format!("t.{column} AS c{at}"));
        let assignments = each(&|at, column| format!("{column} = kept.c{at}"));
        let save = format!(
            "CREATE TEMP TABLE kept AS
             SELECT coalesce(f.latest_account, account) AS number, sender AS source, {identity} AS what, {values},
                 row_number() OVER (PARTITION BY coalesce(f.latest_account, account), sender, {identity}
                                    ORDER BY f.latest_account NULLS FIRST, line) AS place
             FROM {name} t LEFT JOIN (SELECT account, partner, sender, latest_account FROM {former}) f
                 USING (account, partner, sender)
             WHERE {CHOSEN}"
        );
        // In two steps, or the planner may join first by account alone, which pairs every row with every other.
        let restore = format!(
            "WITH kept AS MATERIALIZED (
                 SELECT * FROM pg_temp.kept JOIN (
                     SELECT account AS number, sender AS source, line AS new_line, {identity} AS what,
                         row_number() OVER (PARTITION BY account, sender, {identity} ORDER BY line) AS place
                     FROM {name} WHERE {CHOSEN}
                 ) fresh USING (number, source, what, place)
             )
             UPDATE {name} t SET {assignments} FROM kept
             WHERE t.account = ANY($1) AND t.partner = $3
                 AND (t.account, t.sender, t.line) = (kept.number, kept.source, kept.new_line)"
        );
        [save, restore]
    }
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn list(names: &[&str]) -> String {
    Vec::from_iter(names.iter().map(|name| quoted(name))).join(", ")
}
