//! The `[nodes.NAME]` tables of a network file: each node's settings and policy.

use super::Network;
use super::settings::{Defaults, read_group, read_node, read_node_tables, read_require_all};
use super::table::{Table, Value, same_keyword};
use crate::manifest::{NodeId, Policy, Profile, SourceSet, Transport};
use crate::{Result, limits};

impl Network {
    pub(super) fn read_nodes(&mut self, tables: Option<Value>, defaults: Defaults, settings: &[&str]) -> Result<()> {
        let mut given = read_node_tables(tables, settings, |name| Ok(self.find(name)?.id))?;
        let mut tables: Vec<Table> = self.graph().nodes().map(|id| given.remove(&id).unwrap_or_default()).collect();
        let transport = self.params().transport;
        let mut broadcasts = Vec::new();
        for (id, table) in self.graph().nodes().zip(&mut tables) {
            let inputs = self.graph().inputs(id);
            let node = &mut self.nodes[id.index()];
            read_node(table, node, defaults.protocol, inputs)?;
            let broadcast = table.take("broadcast");
            node.broadcast = broadcast.map(Value::flag).transpose()?.unwrap_or_default();
            broadcasts.push(broadcast);
            let attributes = table.read("attributes", |value| value.list(limits::ATTRIBUTES))?.unwrap_or_default();
            node.attributes = attributes.into_iter().map(Value::name).collect::<Result<_>>()?;
            let own = table.read("transport", |value| value.keyword(Transport::NAMES))?;
            node.transport = own.unwrap_or(transport);
        }
        // Groups and policies come second, since they depend on other nodes' settings.
        for ((id, mut table), broadcast) in self.graph().nodes().zip(tables).zip(broadcasts) {
            self.read_medium(id, table.take("group"), broadcast)?;
            self.nodes[id.index()].policy = self.read_policy(id, &mut table, defaults)?;
            if !table.entries.iter().any(|entry| table.asked.iter().any(|key| same_keyword(key, entry.key))) {
                table.refuse_strays(settings, "nodes")?;
            }
            table.finish()?;
        }
        Ok(())
    }

    /// Reads a node's `group`, and warns if that or its `broadcast` can save nothing.
    fn read_medium(&mut self, id: NodeId, group: Option<Value>, broadcast: Option<Value>) -> Result<()> {
        let (node, children) = (&self.nodes[id.index()], self.graph().children(id));
        let is_quic = |node: &Profile| node.transport == Transport::Quic;
        let on_quic = children.iter().filter(|link| is_quic(node) && is_quic(&self.nodes[link.node.index()])).count();
        let Some(group) = group else {
            if let Some(value) = broadcast.filter(|_| node.broadcast && on_quic > 1) {
                let advice = "to send once for all children, add a line such as group = \"239.77.0.1:7401\"";
                self.warnings
                    .push(value.error(format_args!("broadcast saves no bytes on QUIC links; {advice}")).to_string());
            }
            return Ok(());
        };
        if let Some(value) = broadcast.filter(|_| !node.broadcast) {
            return Err(value.error("a node with a group sends one frame for all children; remove broadcast = false"));
        } else if node.attributes.len() == limits::ATTRIBUTES {
            let most = limits::ATTRIBUTES - 1;
            return Err(group.past_limit(format_args!("a node with a group has at most {most} attributes")));
        }
        if on_quic < 2 && !(self.params().dynamic && is_quic(node)) {
            let why = format!("it needs two children or more on QUIC links, and {:?} has {on_quic}", node.name);
            self.warnings.push(group.error(format_args!("the group has no effect: {why}")).to_string());
        }
        let address = read_group(group, &self.nodes)?;
        self.nodes[id.index()].group = Some(address);
        self.nodes[id.index()].broadcast = true;
        Ok(())
    }

    fn read_policy(&self, id: NodeId, table: &mut Table, defaults: Defaults) -> Result<Policy> {
        let parents: Vec<&Profile> =
            self.graph().parents(id).iter().map(|link| &self.nodes[link.node.index()]).collect();
        let cannot = |value: Value, why: String| {
            value.error(format_args!("the policy of {:?} cannot be met: {why}", self.name(id)))
        };
        let node = |value: Value| self.find(value.string()?).map_err(|cause| value.error(cause));
        let count = |value: Value, available: usize, what: &str| {
            let count = value.whole(1, u16::MAX.into())? as usize;
            let available = if self.params().dynamic { self.params().max_inputs as usize } else { available };
            let why = || format!("{} is {count}, and it has at most {available} {what}", value.key.escape_debug());
            if count <= available { Ok(count as u16) } else { Err(cannot(value, why())) }
        };

        let mut policy = Policy::default();
        let (required, requires_all) = match table.take("require") {
            Some(value) if read_require_all(value).is_ok() => (Vec::new(), true),
            Some(value) => (value.list(limits::INPUTS)?, false),
            None => (Vec::new(), false),
        };
        for value in required {
            match node(value)? {
                _ if self.params().dynamic => return Err(value.error("a dynamic network takes at_least, not require")),
                parent if self.graph().lanes(parent.id, id) > 0 => policy.require.push(parent.id),
                other => return Err(cannot(value, format!("{:?} is not its parent", other.name))),
            }
        }
        policy.require.sort_unstable();
        policy.require.dedup();
        policy.at_least = table.read("at_least", |value| count(value, parents.len(), "parents"))?.unwrap_or(0);
        for rule in table.read("at_least_with", Value::table)?.unwrap_or_default().entries {
            if policy.attributes.len() == limits::ATTRIBUTES {
                return Err(rule.past_limit(format_args!("the limit is {} attribute rules", limits::ATTRIBUTES)));
            }
            let name = rule.as_name(rule.key)?;
            let holders = parents.iter().filter(|parent| parent.attributes.contains(&name)).count();
            policy.attributes.push((name, count(rule, holders, "parents with that attribute")?));
        }
        let has_none = policy == Policy::default();
        if has_none && !requires_all && !defaults.requires_all {
            policy.accounts_for = parents.len() as u16;
        } else if (has_none || requires_all) && self.params().dynamic {
            policy.at_least = policy.at_least.max(parents.len() as u16);
        } else if has_none || requires_all {
            policy.require = parents.iter().map(|parent| parent.id).collect();
        }
        for value in table.read("covers", |value| value.list(limits::SOURCES))?.unwrap_or_default() {
            let source = node(value)?;
            if !source.source || !self.graph().reaching(id, &[])[source.id.index()] {
                return Err(cannot(value, format!("{:?} is not a source upstream of it", source.name)));
            }
            policy.covers.0 |= SourceSet::of(source.id).0;
        }
        Ok(policy)
    }
}
