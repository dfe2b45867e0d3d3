//! What a node of a fixed network remembers across restarts: its convictions, and the lowest transmission that it takes.

use crate::report::evidence;
use crate::system::{files, output};
use serde::{Deserialize, Serialize};
use snc::network::Manifest;
use snc::node::Node;
use snc::protocol::Conviction;
use snc::{Result, limits};
use std::path::PathBuf;

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Lowest {
    version: u32,
    lowest_transmission: u64,
}

pub struct State {
    folder: PathBuf,
    /// The latest number that has been saved, with its file.
    saved: Option<(u64, [u8; 8])>,
}

impl State {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder, saved: None }
    }

    /// Messages are bound to their manifest, so each has a number of its own.
    fn path_of_lowest(&self, manifest: &Manifest) -> PathBuf {
        self.folder.join(format!("{}.lowest", snc::text::hex(&manifest.tag())))
    }

    pub fn lowest_transmission(&self, manifest: &Manifest) -> Result<u64> {
        let path = self.path_of_lowest(manifest);
        if !path.exists() {
            return Ok(0);
        }
        files::load(&path, limits::KEY_FILE, |bytes| {
            let lowest = serde_json::from_slice::<Lowest>(bytes).ok().filter(|it| it.version == VERSION);
            lowest.map(|it| it.lowest_transmission).ok_or_else(|| {
                invalid!("it is damaged, or of a later release; remove it, and give --lowest-transmission")
            })
        })
    }

    pub fn save_lowest_transmission(&mut self, node: &Node) -> Result<()> {
        let latest = (node.lowest_transmission(), node.manifest().tag());
        if self.saved.replace(latest) == Some(latest) || latest.0 == 0 {
            return Ok(());
        }
        let record =
            serde_json::to_vec(&Lowest { version: VERSION, lowest_transmission: latest.0 }).unwrap_or_default();
        output::replace(&self.path_of_lowest(node.manifest()), &record)
    }

    pub fn save_conviction(&self, manifest: &Manifest, conviction: &Conviction) -> Result<()> {
        evidence::save_of_network(&self.folder, manifest, conviction).map(drop)
    }

    fn files(&self, extension: &str) -> Vec<PathBuf> {
        let paths = std::fs::read_dir(&self.folder).into_iter().flatten().flatten().map(|entry| entry.path());
        paths.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
    }

    /// Has the node judge the saved evidence again.
    pub fn recall_convictions(&self, node: &mut Node) {
        let manifests =
            Vec::from_iter(self.files("manifest").iter().filter_map(|path| files::manifest(path, None, true).ok()));
        for path in self.files("evidence") {
            let recall = |bytes: &[u8]| Ok(manifests.iter().any(|manifest| node.recall(manifest, bytes).is_ok()));
            if files::read(&path, limits::EVIDENCE, recall) != Ok(true) {
                note!("{}: is damaged, or of another network; going on without it", path.display());
            }
        }
    }
}
