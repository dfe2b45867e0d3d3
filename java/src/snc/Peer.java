package snc;

/** A relay's side of PIP and Log-PIP, one procedure at a time. {@link Node} runs them all for you. */
public final class Peer extends Handle {
    /** Makes the peer that has this key. */
    public Peer(Manifest manifest, Key key, Options options) throws SncException {
        super(Native.PEER, options.create(Native.PEER, manifest, key), new Object());
    }

    /** A received frame whose seal is good. */
    public static final class Frame extends Handle {
        private Frame(long pointer, Object lock) {
            super(Native.FRAME, pointer, lock);
        }
    }

    /** A frame of this peer's own. Under Log-PIP, keep it for {@code answer_ms} after it is sent. */
    public static final class Draft extends Handle {
        private Draft(long pointer, Object lock) {
            super(Native.DRAFT, pointer, lock);
        }
    }

    /** Only this peer's own handles are under its lock. */
    private long[] own(Handle... handles) {
        long[] pointers = new long[handles.length];
        for (int i = 0; i < handles.length; i++) {
            Handle handle = handles[i];
            if (handle.lock != lock) throw new IllegalArgumentException("the handle belongs to another peer");
            pointers[i] = handle.pointer();
        }
        return pointers;
    }

    /** Checks a source's descriptor and keeps it. */
    public void addDescriptor(byte[] descriptor) throws SncException {
        synchronized (lock) {
            Native.peerAddDescriptor(pointer(), descriptor);
        }
    }

    /** Checks the certificate of a node in a dynamic network, keeps it, and gives the node's id. */
    public long addCertificate(byte[] certificate) throws SncException {
        synchronized (lock) {
            return Native.addCertificate(Native.PEER, pointer(), certificate);
        }
    }

    /** Judges evidence. A guilty node is excused from then on. */
    public Verdict addEvidence(byte[] evidence) throws SncException {
        synchronized (lock) {
            return Native.peerAddEvidence(pointer(), evidence);
        }
    }

    /** The paper's CheckHelper: reads a frame, and throws unless its sender sealed it. */
    public Frame checkHelper(byte[] bytes) throws SncException {
        synchronized (lock) {
            return new Frame(Native.checkHelper(pointer(), bytes), lock);
        }
    }

    /** Checks the packet. Only then can the frame be coded over. */
    public Verdict verifyValidity(Frame frame) throws SncException {
        synchronized (lock) {
            return Native.verify(pointer(), own(frame)[0], Verdict.VALIDITY);
        }
    }

    /** The paper's VerifTest: checks the token, and not the packet. */
    public Verdict verifyPip(Frame frame) throws SncException {
        synchronized (lock) {
            return Native.verify(pointer(), own(frame)[0], Verdict.TOKEN);
        }
    }

    /** A sealed challenge on {@code count} random inputs of a Log-PIP frame. */
    public byte[] challenge(Frame frame, int count) throws SncException {
        synchronized (lock) {
            return Native.challenge(pointer(), own(frame)[0], Math.max(count, 0));
        }
    }

    /** Checks the response to the frame's challenge. */
    public Verdict verifyResponse(Frame frame, byte[] response) throws SncException {
        synchronized (lock) {
            return Native.verifyResponse(pointer(), own(frame)[0], response);
        }
    }

    /** The evidence against the sender of a frame that was found guilty. */
    public byte[] evidence(Frame frame) throws SncException {
        synchronized (lock) {
            return Native.evidence(pointer(), own(frame)[0]);
        }
    }

    /** The paper's Combine: codes one round's valid frames for a child and lane. */
    public Draft combine(Frame[] inputs, long to, int lane) throws SncException {
        synchronized (lock) {
            return new Draft(Native.combine(pointer(), own(inputs), to, lane), lock);
        }
    }

    /** Seals the drafts, with one signature for each burst. */
    public void seal(Draft... drafts) throws SncException {
        synchronized (lock) {
            Native.seal(pointer(), own(drafts));
        }
    }

    /** A sealed draft, ready to send. */
    public byte[] bytes(Draft draft) throws SncException {
        synchronized (lock) {
            return Native.draftBytes(own(draft)[0]);
        }
    }

    /** The sealed response to the child's challenge. */
    public byte[] respond(Draft draft, byte[] challenge) throws SncException {
        synchronized (lock) {
            return Native.respond(pointer(), own(draft)[0], challenge);
        }
    }
}
