//! A store in memory.

use super::files::{About, Store};
use crate::Result;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

#[derive(Clone, Debug, Default)]
struct Node {
    /// `None` for a folder.
    bytes: Option<Arc<Vec<u8>>>,
    mode: Option<u32>,
    writes: u64,
}

/// By path.
type Tree = BTreeMap<String, Node>;

/// A store in memory. Its clones share their contents, so a router can be started again on one.
#[derive(Clone, Debug, Default)]
pub struct MemoryStore(Arc<Mutex<Tree>>);

/// All that is within a folder.
fn within<'t>(tree: &'t Tree, folder: &str) -> impl Iterator<Item = &'t String> {
    let prefix = if folder.is_empty() { String::new() } else { format!("{folder}/") };
    tree.range(prefix.clone()..).map(|(path, _)| path).take_while(move |path| path.starts_with(&prefix))
}

fn make_folders_above(tree: &mut Tree, path: &str) -> Result<()> {
    for (end, _) in path.match_indices('/') {
        if !tree.contains_key(&path[..end]) {
            tree.insert(path[..end].into(), Node::default());
        }
        ensure!(tree[&path[..end]].bytes.is_none(), System, "a file is in the place of a folder");
    }
    Ok(())
}

/// Takes out what is at a path, with all that is within it, by the rest of their paths.
fn take(tree: &mut Tree, path: &str) -> Vec<(String, Node)> {
    let paths = Vec::from_iter(within(tree, path).cloned().chain([path.to_owned()]));
    paths.iter().filter_map(|inner| Some((inner[path.len()..].to_owned(), tree.remove(inner)?))).collect()
}

fn put(tree: &mut Tree, path: &str, nodes: Vec<(String, Node)>) {
    tree.extend(nodes.into_iter().map(|(rest, node)| (format!("{path}{rest}"), node)));
}

impl MemoryStore {
    fn tree(&self) -> MutexGuard<'_, Tree> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A store with the same contents, which it does not share.
    #[doc(hidden)]
    pub fn snapshot(&self) -> Self {
        Self(Arc::new(self.tree().clone().into()))
    }

    /// The path of every file, with its bytes and any mode that was set.
    #[doc(hidden)]
    pub fn files(&self) -> Vec<(String, Arc<Vec<u8>>, Option<u32>)> {
        self.tree().iter().filter_map(|(path, node)| Some((path.clone(), node.bytes.clone()?, node.mode))).collect()
    }
}

impl Store for MemoryStore {
    fn list(&mut self, folder: &str) -> Result<Vec<String>> {
        let (tree, start) = (self.tree(), if folder.is_empty() { 0 } else { folder.len() + 1 });
        Ok(within(&tree, folder)
            .map(|path| &path[start..])
            .filter(|name| !name.contains('/'))
            .map(String::from)
            .collect())
    }

    fn about(&mut self, path: &str) -> Result<Option<About>> {
        let about = |node: &Node| {
            let len = node.bytes.as_ref().map_or(0, |bytes| bytes.len() as u64);
            About { is_folder: node.bytes.is_none(), len, stamp: node.writes }
        };
        Ok(self.tree().get(path).map(about))
    }

    fn read(&mut self, path: &str, offset: u64, out: &mut [u8]) -> Result<usize> {
        let tree = self.tree();
        let bytes =
            tree.get(path).and_then(|node| node.bytes.as_ref()).ok_or_else(|| error!(System, "no such file"))?;
        let rest = usize::try_from(offset).ok().and_then(|offset| bytes.get(offset..)).unwrap_or_default();
        let len = rest.len().min(out.len());
        out[..len].copy_from_slice(&rest[..len]);
        Ok(len)
    }

    fn write(&mut self, path: &str, offset: u64, bytes: &[u8]) -> Result<()> {
        let mut tree = self.tree();
        make_folders_above(&mut tree, path)?;
        let node = tree.entry(path.into()).or_insert_with(|| Node { bytes: Some(Arc::default()), ..Node::default() });
        let held = Arc::make_mut(node.bytes.as_mut().ok_or_else(|| error!(System, "it is a folder"))?);
        let end = usize::try_from(offset).unwrap_or(usize::MAX).saturating_add(bytes.len());
        held.try_reserve(end.saturating_sub(held.len()))
            .map_err(|_| error!(Limit, "there is no memory for {end} bytes"))?;
        held.resize(held.len().max(end), 0);
        held[end - bytes.len()..end].copy_from_slice(bytes);
        node.writes += 1;
        Ok(())
    }

    fn make_folder(&mut self, path: &str) -> Result<()> {
        make_folders_above(&mut self.tree(), &format!("{path}/"))
    }

    fn set_mode(&mut self, path: &str, mode: u32) -> Result<()> {
        self.tree().get_mut(path).map(|node| node.mode = Some(mode)).ok_or_else(|| error!(System, "no such file"))
    }

    fn rename(&mut self, from: &str, to: &str) -> Result<()> {
        let mut tree = self.tree();
        let source = tree.get(from).ok_or_else(|| error!(System, "no such file"))?;
        let is_free = tree.get(to).is_none_or(|target| target.bytes.is_some() && source.bytes.is_some());
        ensure!(is_free, System, "only a file can replace a file");
        make_folders_above(&mut tree, to)?;
        let moved = take(&mut tree, from);
        put(&mut tree, to, moved);
        Ok(())
    }

    fn remove(&mut self, path: &str) -> Result<()> {
        let mut tree = self.tree();
        ensure!(within(&tree, path).next().is_none(), System, "the folder is not empty");
        tree.remove(path);
        Ok(())
    }

    fn flush(&mut self) -> Result<bool> {
        Ok(true)
    }

    fn exchange(&mut self, one: &str, other: &str) -> bool {
        let mut tree = self.tree();
        let (first, second) = (take(&mut tree, one), take(&mut tree, other));
        put(&mut tree, other, first);
        put(&mut tree, one, second);
        true
    }

    fn link(&mut self, from: &str, to: &str) -> bool {
        let mut tree = self.tree();
        let node = tree.get(from).cloned().filter(|_| make_folders_above(&mut tree, to).is_ok());
        node.map(|node| tree.insert(to.into(), node)).is_some()
    }
}
