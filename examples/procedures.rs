//! The paper's four procedures, one by one: Combine, CheckHelper, VerifTest, and Log-PIP's challenge.
//!
//! N codes over what A and B send it, and D checks that it did. Then N only forwards, and a judge convicts it.

use snc::crypto::{Digest, OsEntropy, Rng};
use snc::network::Network;
use snc::protocol::{Draft, Publisher, Round, Signer, Target, VerifiedFrame, Verifier, judge};
use snc::sim::Testbed;

use std::error::Error;
use std::sync::Arc;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const NETWORK: &[u8] =
    b"version = 2\nsuite = 'ed25519'\nlinks = ['S -> A -> N -> D', 'S -> B -> N']\nnodes.N.protocol = 'log-pip'";

/// One verifier stands in for every node's, to keep this short.
struct Bench {
    keys: Testbed,
    verifier: Verifier,
    rng: Rng,
}

impl Bench {
    fn signer(&self, name: &str) -> Result<Signer> {
        Ok(Signer::new(self.verifier.directory(), &self.keys.keys[name])?)
    }

    fn target(&self, name: &str) -> Result<Target> {
        Ok(Target { to: self.keys.id(name)?, lane: 0 })
    }

    fn seal(&self, name: &str, draft: &Draft) -> Result<Vec<u8>> {
        Ok(self.signer(name)?.seal_one(draft.encode(&self.keys.manifest)?)?)
    }

    /// CheckHelper, then VerifTest together with the pollution check.
    fn accept(&mut self, bytes: &[u8]) -> Result<Arc<VerifiedFrame>> {
        let frame = self.verifier.check_helper(bytes).map_err(|doubt| doubt.reason())?;
        Ok(self.verifier.verify(&[&frame], &mut self.rng).remove(0)?.into())
    }

    /// Combine.
    fn combine(&mut self, name: &str, inputs: &[Arc<VerifiedFrame>], child: &str) -> Result<Draft> {
        let (node, round) = (self.signer(name)?.member().clone(), inputs[0].head().round);
        Ok(self.verifier.inputs(&node, round, &[], inputs.to_vec())?.combine(self.target(child)?)?)
    }

    /// D challenges N's frame and N answers. Returns the evidence, if the answer is wrong.
    fn challenge(&mut self, draft: &Draft) -> Result<Option<Vec<u8>>> {
        let frame = self.verifier.check_helper(&self.seal("N", draft)?).map_err(|doubt| doubt.reason())?;
        let challenge = self.verifier.challenge(&frame, 1, &mut self.rng).ok_or("not a Log-PIP frame")?;
        let response = draft.commitment.as_ref().ok_or("no commitment")?.respond(frame.statement(), &challenge)?;
        let response = self.signer("N")?.seal_one(response.encode(&self.keys.manifest, draft.head.from)?)?;
        let is_right = self.verifier.verify_response(&frame, Some(&challenge), &response).is_ok();
        Ok((!is_right).then(|| self.verifier.evidence(&frame, &response)))
    }
}

fn main() -> Result<()> {
    let keys = Testbed::new(Network::parse("net.toml", NETWORK, false)?, &mut OsEntropy)?;
    let manifest = keys.manifest.clone();
    let mut bench = Bench { keys, verifier: Verifier::new(manifest.clone()), rng: Rng::fresh(&mut OsEntropy)? };

    // The source signs a generation, and gives it a round.
    let (source, round) = (bench.signer("S")?, Round::first(1));
    let publisher = Publisher::new(&source)?;
    let generation = publisher.generation(0, Digest::default(), &[7; 100_000], true)?;
    let descriptor = source.seal_one(generation.descriptor(round, 1).encode(&manifest, source.member().id)?)?;
    let statement = bench.verifier.add_descriptor(&descriptor)?.0.statement();

    let mut inputs = Vec::new();
    for relay in ["A", "B"] {
        let from_source = publisher.combine(&generation, statement, round, bench.target(relay)?)?;
        let from_source = bench.accept(&bench.seal("S", &from_source)?)?;
        let draft = bench.combine(relay, &[from_source], "N")?;
        inputs.push(bench.accept(&bench.seal(relay, &draft)?)?);
    }

    let mut draft = bench.combine("N", &inputs, "D")?;
    bench.accept(&bench.seal("N", &draft)?)?;
    assert!(bench.challenge(&draft)?.is_none());
    println!("N coded, and D has checked it");

    // A's packet under N's honest token. The packet is valid, so only the challenge finds the cheat.
    draft.head.sigma = inputs[0].head().sigma.clone();
    draft.body.payload = inputs[0].packet().payload.clone();
    bench.accept(&bench.seal("N", &draft)?)?;
    let evidence = bench.challenge(&draft)?.ok_or("the cheat passed")?;
    let conviction = judge(&manifest, &evidence)?.map_err(|doubt| doubt.reason())?;
    println!("{} is guilty: {}", conviction.name(), conviction.fault().reason());
    Ok(())
}
