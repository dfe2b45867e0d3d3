//! Making a mesh's keys, and signing its manifests.

use crate::args::Issue;
use crate::system::files::{self, file_name, with_extension};
use crate::system::keys::{PUBLIC, check_setup_folder, earlier_manifests, save_key, save_setup};
use crate::system::output;
use snc::crypto::{OsEntropy, SecretKey};
use snc::mesh::{Mesh, MeshFile};
use snc::network::normalize_name;
use snc::sim::MeshKeys;
use snc::{Result, limits};
use std::path::Path;

pub fn setup(file: &MeshFile, out: &Path) -> Result<()> {
    check_setup_folder(out)?;
    let keys = MeshKeys::new(file, &mut OsEntropy)?;
    let manifest = save_setup(out, &keys.authority, &keys.keys, keys.mesh.bytes())?;
    say!("wrote {} and the keys of {} routers; run `snc daemon` on each", manifest.display(), keys.keys.len())
}

/// The mesh file with one more router and this epoch, and otherwise as its author wrote it.
fn edit(text: &str, file: &MeshFile, name: &str, epoch: u64) -> Result<String> {
    let mut document: toml_edit::DocumentMut = text.parse().map_err(|cause| invalid!("{cause}"))?;
    let all = || toml_edit::value(toml_edit::Array::from_iter(file.routers().iter().map(|router| &router.name)));
    let routers = document.entry("routers").or_insert_with(all).as_array_mut();
    routers.ok_or_else(|| invalid!("routers is not a list"))?.push(name);
    document["epoch"] = toml_edit::value(i64::try_from(epoch).map_err(|_| invalid!("the mesh has no epochs left"))?);
    Ok(document.to_string())
}

/// `folder` is what `snc setup` made. Its `manifest.snc` is always the latest, and the earlier ones stay beside it.
pub fn add_router(path: &Path, name: &str, folder: &Path) -> Result<()> {
    let (origin, name, latest) = (path.display().to_string(), normalize_name(name), folder.join("manifest.snc"));
    let text = files::load(path, limits::NETWORK_FILE, snc::text::decode)?;
    let (file, authority) =
        (MeshFile::parse(&origin, text.as_bytes())?, files::secret_key(&folder.join("authority.key"))?);
    if !file.discovers() {
        return Err(invalid!(
            "{origin}: a new router needs links here; add discover = true, or list them and use `snc manifest`"
        ));
    } else if file.find(&name).is_ok() {
        return Err(invalid!("{origin}: the mesh has a router {name:?} already"));
    }
    let current = files::mesh(&latest, Some(authority.public()))?;
    let signed =
        earlier_manifests(&latest, &latest).filter_map(|path| files::mesh(&path, Some(authority.public())).ok());
    let previous = signed
        .filter(|it| current.check_successor(it).is_ok())
        .max_by_key(|it| it.params().epoch)
        .unwrap_or(current.clone());
    let epoch = file.params().epoch.max(previous.params().epoch.saturating_add(1));
    let text = edit(&text, &file, &name, epoch).map_err(|cause| cause.at(&origin))?;
    let (file, prefix) =
        (MeshFile::parse(&origin, text.as_bytes())?, |name: &str| folder.join("nodes").join(file_name(name)));
    // A key that the router has made for itself is used as it is, unless the mesh has had it: it may be a stolen one.
    let own = with_extension(&prefix(&name), "pub");
    let own = own.exists().then(|| files::public_key(&own)).transpose()?;
    let mut earlier = earlier_manifests(&latest, &latest).filter_map(|path| files::mesh(&path, None).ok());
    if let Some(own) = &own
        && earlier.any(|mesh| mesh.routers().iter().any(|router| router.key == *own))
    {
        return Err(invalid!(
            "{}.pub was in an earlier epoch; remove it and its .key, and the router gets a new key",
            prefix(&name).display()
        ));
    }
    let key = SecretKey::generate(previous.params().suite, Some(authority.public()), &mut OsEntropy)?;
    let key_of = |other: &str| match other == name {
        true => Ok(own.as_ref().unwrap_or(key.public()).clone()),
        false => files::public_key(&with_extension(&prefix(other), "pub")),
    };
    let keys: Vec<_> = file.routers().iter().map(|router| key_of(&router.name)).collect::<Result<_>>()?;
    let mesh = Mesh::sign(&file, &keys, &authority, Some(&previous), None)?;
    previous.check_successor(&mesh)?;
    if own.is_none() {
        save_key(&prefix(&name), &key)?;
    }
    output::replace(
        &folder.join(format!("manifest-{}-{}.snc", current.params().epoch, snc::text::hex(&current.digest().0[..4]))),
        current.bytes(),
    )?;
    output::replace(&latest, mesh.bytes())?;
    output::replace(path, text.as_bytes())?;
    say!(
        "wrote {}: epoch {epoch}. Start {name} with it and {}.key, and the others learn of it",
        latest.display(),
        prefix(&name).display()
    )
}

pub fn manifest(file: &MeshFile, issue: &Issue, previous: Option<&Path>, former: Option<&Path>) -> Result<()> {
    let (authority, former) = (files::secret_key(&issue.authority)?, former.map(files::secret_key).transpose()?);
    let signer = former.as_ref().unwrap_or(&authority).public();
    let found =
        earlier_manifests(&issue.out, &issue.authority).filter_map(|path| files::mesh(&path, Some(signer)).ok());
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
