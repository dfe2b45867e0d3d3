//! Making a mesh's keys, and signing its manifests.

use crate::args::Issue;
use crate::files::{self, file_name, with_extension};
use crate::keys::{PUBLIC, check_setup_folder, earlier_manifests, save_key};
use crate::output;
use snc::Result;
use snc::crypto::OsEntropy;
use snc::mesh::{Mesh, MeshFile};
use snc::sim::MeshKeys;
use std::path::Path;

pub fn setup(file: &MeshFile, out: &Path) -> Result<()> {
    check_setup_folder(out)?;
    let keys = MeshKeys::new(file, &mut OsEntropy)?;
    save_key(&out.join("authority"), &keys.authority)?;
    for (name, key) in &keys.keys {
        save_key(&out.join("nodes").join(file_name(name)), key)?;
    }
    let manifest = out.join("manifest.snc");
    output::create(&manifest, keys.mesh.bytes(), PUBLIC)?;
    say!("wrote {} and the keys of {} routers; run `snc daemon` on each", manifest.display(), keys.keys.len())
}

pub fn manifest(file: &MeshFile, issue: &Issue, previous: Option<&Path>, former: Option<&Path>) -> Result<()> {
    let (authority, former) = (files::secret_key(&issue.authority)?, former.map(files::secret_key).transpose()?);
    let signer = former.as_ref().unwrap_or(&authority).public();
    let found = earlier_manifests(issue).filter_map(|path| files::mesh(&path, Some(signer)).ok());
    let found = found.filter(|mesh| mesh.params().epoch < file.params().epoch).max_by_key(|mesh| mesh.params().epoch);
    let previous = previous.map(|path| files::mesh(path, Some(signer))).transpose()?.or(found);
    let key_of = |name: &str| files::public_key(&with_extension(&issue.keys.join(file_name(name)), "pub"));
    let keys: Vec<_> = file.routers().iter().map(|router| key_of(&router.name)).collect::<Result<_>>()?;
    let mesh = Mesh::sign(file, &keys, &authority, previous.as_deref(), former.as_ref())?;
    if let Some(cause) = previous.and_then(|previous| previous.check_successor(&mesh).err()) {
        note!("warning: routers that run the previous manifest will refuse this one: {cause}");
    }
    output::create(&issue.out, mesh.bytes(), PUBLIC)?;
    say!("wrote {}: epoch {}, {} routers", issue.out.display(), mesh.params().epoch, keys.len())
}
