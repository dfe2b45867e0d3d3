//! Links and their rates, as both kinds of file write them.

use super::table::Value;
use crate::manifest::{NodeId, Profile};
use crate::{Result, limits};
use std::collections::BTreeMap;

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
    fn symbol(self) -> &'static str {
        if self == Self::Arrow { "->" } else { "--" }
    }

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
        let joint = self.symbol();
        let text = if self == Self::Arrow { text.replace('→', "->") } else { plain_mesh_link(text) };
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

type Link = (NodeId, NodeId);

/// The table `[rates]`, in kbit/s.
pub(super) struct RateTable<'a> {
    table: Value<'a>,
    pub default: Option<u32>,
    pub one_way: BTreeMap<Link, u32>,
    /// Each with its lower id first.
    both_ways: BTreeMap<Link, u32>,
}

impl<'a> RateTable<'a> {
    /// `joint` is that of the file's links. A mesh may also give a rate for one direction, with `->`.
    pub fn read(
        table: Value<'a>,
        joint: Joint,
        find: &dyn Fn(&str) -> Result<NodeId>,
        has_link: &dyn Fn(Link) -> bool,
    ) -> Result<Self> {
        let mut rates = Self { table, default: None, one_way: BTreeMap::new(), both_ways: BTreeMap::new() };
        for entry in table.table()?.entries {
            let kbit = entry.rate()?;
            if entry.key.trim().eq_ignore_ascii_case("default") {
                if rates.default.replace(kbit).is_some() {
                    return Err(entry.error("the default rate is given twice"));
                }
                continue;
            }
            let key = if joint == Joint::Dashes { plain_mesh_link(entry.key) } else { entry.key.into() };
            let joint = if key.contains("->") { Joint::Arrow } else { joint };
            for Entry { from, to, .. } in joint.read_chain(entry, &key)? {
                let id = |name| find(name).map_err(|cause| entry.error(cause));
                let (a, b) = (id(&from)?, id(&to)?);
                let refuse = |why: &str| entry.error(format_args!("\"{from} {} {to}\" {why}", joint.symbol()));
                if !has_link((a, b)) {
                    return Err(refuse("has a rate but is not among the links"));
                }
                let earlier = match joint {
                    Joint::Arrow => rates.one_way.insert((a, b), kbit),
                    Joint::Dashes => rates.both_ways.insert((a.min(b), a.max(b)), kbit),
                };
                if earlier.is_some() {
                    return Err(refuse("has two rates"));
                }
            }
        }
        Ok(rates)
    }

    /// A rate for one direction overrides one for both, and that overrides the default. Fails if there is none.
    pub fn of(&self, (a, b): Link, nodes: &[Profile]) -> Result<u32> {
        let stated = self.one_way.get(&(a, b)).or(self.both_ways.get(&(a.min(b), a.max(b))));
        stated.copied().or(self.default).ok_or_else(|| {
            let (from, to) = (&nodes[a.index()].name, &nodes[b.index()].name);
            self.table.error(format_args!("\"{from} -> {to}\" has no rate; give it one, or add default = MBIT"))
        })
    }
}
