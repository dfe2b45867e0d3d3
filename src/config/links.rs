//! Links and their rates, as both kinds of file write them.

use super::table::Value;
use crate::{Result, limits};

/// A link as it stands in the file.
pub(super) struct Entry<'a> {
    pub from: String,
    pub to: String,
    pub value: Value<'a>,
}

/// What stands between the names of a link.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Joint {
    /// `->`, which runs one way.
    Arrow,
    /// `--`, which runs both ways.
    Dashes,
}

/// Editors turn two hyphens into a dash.
pub(super) fn plain_mesh_link(text: &str) -> String {
    text.replace(['—', '↔'], "--").replace(" – ", " -- ").replace("<->", "--").replace('→', "->")
}

impl Joint {
    fn example(self) -> &'static str {
        if self == Self::Arrow { "\"parent -> child\"" } else { "\"A -- B\"" }
    }

    fn most_links(self) -> usize {
        if self == Self::Arrow { limits::LINKS } else { limits::MESH_LINKS }
    }

    fn too_many(self, value: Value) -> crate::Error {
        value.past_limit(format_args!("the limit is {} links", self.most_links()))
    }

    /// The links in text such as `S -> A -> D`.
    pub fn read_chain<'a>(self, value: Value<'a>, text: &str) -> Result<Vec<Entry<'a>>> {
        let (text, joint) = match self {
            Self::Arrow => (text.replace('→', "->"), "->"),
            Self::Dashes => (plain_mesh_link(text), "--"),
        };
        if self == Self::Dashes && text.contains("->") {
            let advice = "a mesh has only --, which runs both ways, and a fixed network only ->";
            return Err(value.error(format_args!("the links mix -- with ->, as in {text:?}; {advice}")));
        } else if !text.contains(joint) || text.contains("<->") || text.contains("-->") {
            return Err(value.error(format_args!("{text:?} is not a link; write it as {}", self.example())));
        } else if text.matches(joint).count() > self.most_links() {
            return Err(self.too_many(value));
        }
        let names: Vec<String> = text.split(joint).map(|name| value.as_name(name)).collect::<Result<_>>()?;
        let links =
            Vec::from_iter(names.windows(2).map(|pair| Entry { from: pair[0].clone(), to: pair[1].clone(), value }));
        match links.iter().find(|link| self == Self::Dashes && link.from == link.to) {
            Some(link) => Err(value.error(format_args!("{:?} is linked to itself", link.from))),
            None => Ok(links),
        }
    }

    /// Reads the list `links`.
    pub fn read_links(self, list: Value<'_>) -> Result<Vec<Entry<'_>>> {
        let mut links = Vec::new();
        for value in list.list(self.most_links())? {
            links.extend(self.read_chain(value, value.string()?)?);
            if links.len() > self.most_links() {
                return Err(self.too_many(value));
            }
        }
        if links.is_empty() {
            return Err(list.error(format_args!("links is empty; add one such as {}", self.example())));
        }
        Ok(links)
    }
}

/// The table `[rates]`, in kbit/s.
pub(super) struct RateTable<'a> {
    pub default: Option<u32>,
    /// The key of each value names links.
    pub links: Vec<(Value<'a>, u32)>,
}

impl<'a> RateTable<'a> {
    pub fn read(table: Value<'a>) -> Result<Self> {
        let mut rates = Self { default: None, links: Vec::new() };
        for entry in table.table()?.entries {
            let kbit = entry.rate()?;
            if !entry.key.trim().eq_ignore_ascii_case("default") {
                rates.links.push((entry, kbit));
            } else if rates.default.replace(kbit).is_some() {
                return Err(entry.error("the default rate is given twice"));
            }
        }
        Ok(rates)
    }
}
