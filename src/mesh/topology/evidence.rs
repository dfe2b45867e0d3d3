//! Evidence from a mesh's flow, and its judge.

use super::plan::Plan;
use crate::check::holds;
use crate::codec::{Kind, Reader, VERSION_2, VERSION_3, Writer};
use crate::crypto::PublicKey;
use crate::manifest::Member;
use crate::manifest::Mesh;
use crate::protocol::{self, Doubt, Fault, Reject, Verifier};
use crate::{ErrorKind, Result, limits};
use std::sync::Arc;

/// A proven fault of a router. Only [`judge`] makes one.
#[derive(Clone, Debug)]
pub struct Conviction {
    router: Arc<Member>,
    /// The manifest of the evidence's epoch.
    mesh: Arc<Mesh>,
    fault: Fault,
    evidence: Arc<[u8]>,
}

impl Conviction {
    /// The guilty router's name.
    pub fn name(&self) -> &str {
        &self.router.name
    }

    /// What it did.
    pub fn fault(&self) -> Fault {
        self.fault
    }

    /// The bytes that prove it to anyone with the mesh's manifest of that epoch.
    pub fn evidence(&self) -> &[u8] {
        &self.evidence
    }

    /// That manifest. The conviction stays with the router's key in all later epochs.
    pub fn mesh(&self) -> &Arc<Mesh> {
        &self.mesh
    }

    pub(crate) fn key(&self) -> &PublicKey {
        &self.router.key
    }

    /// The evidence together with its manifest, which a router of any epoch can check.
    pub(crate) fn verdict(&self) -> Vec<u8> {
        let mut writer = Writer::new(VERSION_3, Kind::Verdict, self.mesh.suite());
        writer.bytes(self.mesh.bytes()).bytes(&self.evidence);
        writer.out
    }

    /// Judges a [verdict](Conviction::verdict) again. Its manifest needs only to be of the same mesh: a router seals
    /// nothing under one that it has not taken.
    pub(crate) fn of_verdict(bytes: &[u8], current: &Arc<Mesh>) -> Result<Self> {
        let mut reader = Reader::new(bytes, Kind::Verdict, limits::MESH_MESSAGE - 1)?;
        let (manifest, evidence) = (reader.bytes()?, reader.bytes()?);
        reader.end(())?;
        let mesh = if manifest == current.bytes() { current.clone() } else { Mesh::open_unpinned(manifest)? };
        ensure!(holds(mesh.identity() == current.identity()), Untrusted, "the verdict is of another mesh");
        judge(&mesh, evidence)?.map_err(|doubt| error!(Untrusted, "{}", doubt.reason()))
    }
}

/// `parts` is the evidence that a flow gave, or two descriptors.
pub(crate) fn pack(mesh: &Mesh, plan: &Plan, parts: &[&[u8]]) -> Vec<u8> {
    let mut writer = Writer::new(VERSION_2, Kind::MeshEvidence, mesh.suite());
    writer.bytes(&plan.bytes).list(parts, |writer, part| writer.bytes(part));
    writer.out
}

/// Undoes [`pack`]: the signed plan, and the parts.
#[doc(hidden)]
pub fn unpack(bytes: &[u8]) -> Result<(&[u8], Vec<&[u8]>)> {
    let mut reader = Reader::new(bytes, Kind::MeshEvidence, limits::MESH_MESSAGE - 1)?;
    let unpacked = (reader.bytes()?, reader.list(2, "parts", Reader::bytes)?);
    reader.end(unpacked)
}

/// Judges evidence from its bytes and the mesh's manifest alone. An error means that it cannot be read at all, or
/// that this machine failed.
pub fn judge(mesh: &Arc<Mesh>, bytes: &[u8]) -> Result<core::result::Result<Conviction, Doubt>> {
    let (plan, parts) = unpack(bytes)?;
    let plan = match Plan::open(plan, mesh) {
        Ok(plan) => plan,
        Err(cause) if cause.kind() == ErrorKind::State => return Ok(Err(Doubt::OtherManifest)),
        Err(cause) if cause.kind() == ErrorKind::Untrusted => return Ok(Err(Doubt::BadSeal)),
        Err(cause) => return Err(cause),
    };
    let manifest = plan.manifest(mesh)?;
    let (router, fault, evidence) = match parts[..] {
        [part] => match protocol::judge(&manifest, part)? {
            Ok(found) => (plan.routers()[found.node().index()], found.fault(), pack(mesh, &plan, &[found.evidence()])),
            Err(doubt) => return Ok(Err(doubt)),
        },
        _ => {
            let mut verifier = Verifier::new(manifest);
            for part in parts {
                let has_failed = verifier.add_descriptor(part).err() == Some(Reject::Unproven(Doubt::LocalFailure));
                ensure!(!has_failed, System, "{}", Doubt::LocalFailure.reason());
            }
            if verifier.equivocation.is_none() {
                return Ok(Err(Doubt::NothingWrong));
            }
            (plan.source, Fault::Equivocation, bytes.to_vec())
        }
    };
    Ok(Ok(Conviction { router: mesh.router(router)?.clone(), mesh: mesh.clone(), fault, evidence: evidence.into() }))
}
