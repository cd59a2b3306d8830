//! Account numbers as people paste them: with no header, and separated by whatever came to hand. Bills also print one
//! number in groups, so a blank can mean either, and what could be either is refused.

use super::problems::quoted;
use super::table::{is_grouped, tidy};

/// No bill prints a group as long as this, and no utility's whole number is shorter.
const SHORTEST_NUMBER: usize = 6;

fn is_whole(word: &str) -> bool {
    word.chars().filter(char::is_ascii_alphanumeric).count() >= SHORTEST_NUMBER && has_digit(word)
}

pub(super) fn has_digit(text: &str) -> bool {
    text.contains(|c: char| c.is_ascii_digit())
}

/// Whether a cell that is meant for one number has more.
pub(super) fn holds_several(cell: &str) -> bool {
    cell.split_whitespace().filter(|word| is_whole(word)).count() > 1
}

/// As in 0010000001-0010000002, and not in 11-2233-4455-6677-8.
pub(super) fn joins_several(word: &str) -> bool {
    word.split('-').filter(|group| is_whole(group)).count() > 1
}

/// Each number of a line, or why a part of it gives none.
pub(super) fn numbers(line: &str) -> Vec<Result<String, String>> {
    let mut found = Vec::new();
    for part in line.split([';', '\t']).map(|part| part.trim().trim_matches('"')) {
        if is_grouped(part, ',') {
            let advice = "was written as a number, which loses leading zeros; copy the column as text";
            found.push(Err(format!("{} {advice}", quoted(part))));
            continue;
        }
        for cell in part.split(',').map(|cell| tidy(cell).trim_matches('"').to_owned()) {
            let words = Vec::from_iter(cell.split_whitespace());
            if !words.iter().all(|word| has_digit(word)) {
                // It is not quoted, since it may be a name.
                let advice = "for more columns than the account, start with a header row such as account,customer";
                found.push(Err(format!("has text that is not an account number; {advice}")));
            } else if words.iter().any(|word| joins_several(word)) {
                let advice =
                    "could be one number, two or a range; remove the hyphen, or put commas between the numbers";
                found.push(Err(format!("{} {advice}", quoted(&cell))));
            } else if words.len() == 1 || words.iter().all(|word| is_whole(word)) {
                found.extend(words.into_iter().map(|word| Ok(word.to_owned())));
            } else {
                let advice = "could be one number or several; remove the blanks, or put commas between the numbers";
                found.push(Err(format!("{} {advice}", quoted(&cell))));
            }
        }
    }
    found
}
