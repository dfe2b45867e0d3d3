//! Reads TOML tables as people type them, with errors that give the line.

use crate::manifest::Rates;
use crate::{Error, ErrorKind, Result, limits, text};
use core::fmt::Display;
use toml::Spanned;
use toml::de::{DeTable, DeValue};
use unicode_normalization::UnicodeNormalization;

/// Trims a name and composes its accents, so that names which look the same are the same.
pub fn normalize_name(name: &str) -> String {
    name.trim().nfc().collect()
}

/// Keywords ignore letter case, and `-`, `_` and spaces.
pub(crate) fn same_keyword(a: &str, b: &str) -> bool {
    let letters = |word| str::chars(word).filter(|c| !matches!(c, '-' | '_' | ' ')).flat_map(char::to_lowercase);
    letters(a).eq(letters(b))
}

/// `; did you mean "…"?`, or nothing.
pub(crate) fn suggest<'a>(word: &str, known: impl Iterator<Item = &'a str>) -> String {
    let word = String::from_iter(word.to_lowercase().chars().take(limits::NAME));
    let closest = known
        .map(|known| (strsim::levenshtein(&word, &known.to_lowercase()), known))
        .min_by_key(|(distance, _)| *distance);
    closest
        .filter(|(distance, _)| *distance <= 2)
        .map_or_else(String::new, |(_, known)| format!("; did you mean {known:?}?"))
}

fn is_unquoted_link(line: &str) -> bool {
    let before_quotes = line.split(['"', '\'', '#']).next().unwrap_or_default();
    ["->", "--", "→"].iter().any(|arrow| before_quotes.contains(arrow))
}

fn is_unquoted_unit(line: &str) -> bool {
    let value = line.split('#').next().and_then(|line| line.rsplit_once('=')).map_or("", |(_, value)| value.trim());
    value.starts_with(|c: char| c.is_ascii_digit()) && value.ends_with(char::is_alphabetic)
}

/// Has `read` take the top table of a network file or mesh file. `origin` is the file's name in errors.
pub(super) fn read_file<T>(origin: &str, file: &[u8], read: impl FnOnce(Table) -> Result<T>) -> Result<T> {
    let limit = limits::NETWORK_FILE;
    ensure!(file.len() <= limit, Limit, "{origin}: the file is over the limit of {limit} bytes");
    let text = text::decode(file).map_err(|cause| cause.at(origin))?;
    let document = Document { origin, text: &text };
    let root = document.parse()?;
    read(Value { document, key: "", value: &root }.table()?)
}

/// A file's name and text.
#[derive(Clone, Copy)]
pub(crate) struct Document<'a> {
    pub origin: &'a str,
    pub text: &'a str,
}

impl<'a> Document<'a> {
    pub fn error_at(self, offset: usize, kind: ErrorKind, message: impl Display) -> Error {
        let line = self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1;
        Error::new(kind, format!("{}:{line}: {message}", self.origin))
    }

    pub fn parse(self) -> Result<Spanned<DeValue<'a>>> {
        let table = DeTable::parse(self.text).map_err(|cause| {
            let offset = cause.span().map_or(0, |span| span.start);
            let start = self.text.get(..offset).and_then(|before| before.rfind('\n')).map_or(0, |end| end + 1);
            let line = self.text[start..].lines().next().unwrap_or_default();
            let hint = match line {
                _ if line.contains(['“', '”', '‘', '’']) => "; replace the curly quotes with straight ones",
                _ if line.contains('\u{a0}') => "; replace the non-breaking space with a plain one",
                _ if is_unquoted_link(line) => "; a link needs quotes, as in \"S -> A\" = 20",
                _ if is_unquoted_unit(line) => "; a number with a unit needs quotes, as in default = \"10M\"",
                _ => "",
            };
            self.error_at(offset, ErrorKind::Malformed, format_args!("not valid TOML: {}{hint}", cause.message()))
        })?;
        Ok(Spanned::new(0..0, DeValue::Table(table.into_inner())))
    }
}

/// A value, with the key that it belongs to.
#[derive(Clone, Copy)]
pub(crate) struct Value<'a> {
    pub document: Document<'a>,
    pub key: &'a str,
    pub value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Value<'a> {
    pub fn error(self, message: impl Display) -> Error {
        self.document.error_at(self.value.span().start, ErrorKind::Invalid, message)
    }

    pub fn past_limit(self, message: impl Display) -> Error {
        self.document.error_at(self.value.span().start, ErrorKind::Limit, message)
    }

    fn expected(self, what: impl Display) -> Error {
        let found: String = self.document.text.get(self.value.span()).unwrap_or_default().chars().take(40).collect();
        self.error(format_args!(
            "{} must be {what}, not {}",
            self.key.escape_debug(),
            found.replace(text::is_unprintable, " ")
        ))
    }

    pub fn string(self) -> Result<&'a str> {
        self.value.get_ref().as_str().ok_or_else(|| self.expected("text in quotes"))
    }

    /// Checks text from this value for use as a name.
    pub fn as_name(self, name: &str) -> Result<String> {
        let name = normalize_name(name);
        match name.len() {
            0 => Err(self.error("a name is empty")),
            len if len > limits::NAME => {
                Err(self.past_limit(format_args!("a name has {len} bytes; the limit is {}", limits::NAME)))
            }
            _ if name.contains(text::is_unprintable) => {
                Err(self.error(format_args!("{name:?} has a control character")))
            }
            _ => Ok(name),
        }
    }

    pub fn name(self) -> Result<String> {
        self.as_name(self.string()?)
    }

    pub fn flag(self) -> Result<bool> {
        self.value.get_ref().as_bool().ok_or_else(|| self.expected("true or false"))
    }

    pub fn number(self) -> Result<f64> {
        let number = match self.value.get_ref() {
            DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix()).ok().map(|n| n as f64),
            DeValue::Float(number) => number.as_str().parse().ok(),
            _ => None,
        };
        number.ok_or_else(|| self.expected("a number"))
    }

    /// A rate, in kbit/s.
    pub fn rate(self) -> Result<u32> {
        let kbit = match self.value.get_ref().as_str() {
            Some(text) => Rates::parse(text),
            None => Rates::checked(self.number()? * 1000.0),
        };
        kbit.map_err(|cause| self.error(cause))
    }

    pub fn whole(self, min: u64, max: u64) -> Result<u64> {
        let number = self.number()?;
        if number.fract() == 0.0 && (min as f64..=max as f64).contains(&number) {
            return Ok(number as u64);
        }
        let kind = if number > max as f64 { ErrorKind::Limit } else { ErrorKind::Invalid };
        Err(Error::new(
            kind,
            self.expected(format_args!("a whole number from {min} to the limit of {max}")).to_string(),
        ))
    }

    pub fn keyword<T: Copy>(self, options: &[(&str, T)]) -> Result<T> {
        let word = self.string()?;
        let found = options.iter().find(|(name, _)| same_keyword(name, word));
        let names = || options.iter().map(|(name, _)| format!("{name:?}")).collect::<Vec<_>>().join(", ");
        found.map(|(_, option)| *option).ok_or_else(|| self.expected(format_args!("one of {}", names())))
    }

    pub fn list(self, limit: usize) -> Result<Vec<Self>> {
        let items = self.value.get_ref().as_array().ok_or_else(|| self.expected("a list in square brackets"))?;
        if items.len() > limit {
            return Err(self.past_limit(format_args!(
                "{} has {} entries; the limit is {limit}",
                self.key,
                items.len()
            )));
        }
        Ok(items.iter().map(|value| Self { value, ..self }).collect())
    }

    pub fn table(self) -> Result<Table<'a>> {
        let entries = self.value.get_ref().as_table().ok_or_else(|| self.expected("a table"))?;
        let entries = entries.iter().map(|(key, value)| Self { key: key.get_ref(), value, ..self }).collect();
        Ok(Table { entries, asked: Vec::new() })
    }
}

/// A table whose keys are taken one by one. Whatever is left at the end is unknown.
#[derive(Default)]
pub(crate) struct Table<'a> {
    pub entries: Vec<Value<'a>>,
    pub asked: Vec<&'static str>,
}

impl<'a> Table<'a> {
    pub fn take(&mut self, key: &'static str) -> Option<Value<'a>> {
        self.asked.push(key);
        let index = self.entries.iter().position(|entry| same_keyword(entry.key, key))?;
        Some(self.entries.remove(index))
    }

    /// A key's value, which stays in the table.
    pub fn peek(&self, key: &str) -> Option<Value<'a>> {
        self.entries.iter().find(|entry| same_keyword(entry.key, key)).copied()
    }

    /// Reads a key if it is there.
    pub fn read<T>(&mut self, key: &'static str, read: impl FnOnce(Value<'a>) -> Result<T>) -> Result<Option<T>> {
        self.take(key).map(read).transpose()
    }

    /// Refuses a setting of the whole network that stands below this table's heading. `settings` are their keys.
    pub fn refuse_strays(&self, settings: &[&str], heading: &str) -> Result<()> {
        match self.entries.iter().find(|entry| settings.iter().any(|key| same_keyword(key, entry.key))) {
Some(entry) => Err(entry.error(format_args!(
"{} is a setting of the network, but stands below [{heading}]; move it above the first line in square brackets",
entry.key.escape_debug()
))),
None => Ok(()),
}
    }

    pub fn finish(&self) -> Result<()> {
        let Some(entry) = self.entries.first() else { return Ok(()) };
        if self.asked.iter().any(|key| same_keyword(key, entry.key)) {
            return Err(entry.error(format_args!("the key {:?} is given twice", entry.key)));
        }
        let mut hint = suggest(entry.key, self.asked.iter().copied());
        if hint.is_empty() {
            hint = format!("; the keys here are {}", self.asked.join(", "));
        }
        Err(entry.error(format_args!("unknown key {:?}{hint}", entry.key)))
    }
}
