//! A `[[deliver]]` table with `database`.

use std::time::Duration;

use formats::{Table, name_of, sql};
use store::Database;

use crate::config::{Section, database};

pub struct DatabaseTarget {
    pub database: Database,
    /// Without one, the first of the user's search path.
    pub schema: Option<String>,
    pub tables: Vec<Table>,
    /// For connecting, and for each statement.
    pub timeout: Duration,
}

impl DatabaseTarget {
    pub(super) fn is_named_in(section: &Section) -> bool {
        section.has("database") | section.has("database_file")
    }

    pub(super) fn read(section: &Section) -> Option<Self> {
        let schema = section.parsed("schema", |name| {
            let fits = (1..=63).contains(&name.len()) && !name.contains(char::is_control);
            fits.then(|| name.to_owned()).ok_or("must be the name of a schema that exists, of up to 63 bytes")
        });
        let names: Option<Vec<String>> = section.get("tables");
        if !Self::is_named_in(section) {
            for key in ["schema", "tables"].into_iter().filter(|key| section.has(key)) {
                section.problem(key, "has no effect without `database`");
            }
            return None;
        }
        let is_listed =
            |table: &Table| names.as_ref().is_none_or(|it| it.iter().any(|it| name_of(table).as_ref() == Some(it)));
        let tables = Vec::from_iter(sql::TABLES.into_iter().filter(is_listed));
        if names.is_some_and(|names| names.is_empty() || names.len() != tables.len()) {
            section.problem("tables", "must list one or more of accounts, months and usage, each once");
        }
        for key in ["format", "table", "fill", "concurrency"].into_iter().filter(|key| section.has(key)) {
            section.problem(key, "has no effect with `database`, which takes `tables`");
        }
        let timeout = section.get("timeout").unwrap_or(Duration::from_secs(60));
        Some(Self { database: database::read_url(section, "database")?, schema, tables, timeout })
    }

    /// What a name is derived from. A new password changes nothing in it.
    pub(super) fn identity(&self) -> String {
        let tables = Vec::from_iter(self.tables.iter().filter_map(name_of)).join(" ");
        let (name, schema) = (self.database.connection.get_dbname(), self.schema.as_deref());
        [&self.database.address(), name.unwrap_or_default(), schema.unwrap_or_default(), &tables].join("\n")
    }
}
