package snc;

import java.net.Inet6Address;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.UnknownHostException;
import java.nio.charset.StandardCharsets;

/** The calls of snc.h. Text crosses as UTF-8 bytes, since JNI's own encoding differs from it. */
final class Native {
    static {
        System.loadLibrary("snc_jni");
    }

    static final int KEY = 0, MANIFEST = 1, NODE = 2, PEER = 3, FRAME = 4, DRAFT = 5, ROUTER = 6;
    static final int LIST = 0, READ = 1, WRITE = 2, ABOUT = 3, REMOVE = 4, MAKE_FOLDER = 5, SET_MODE = 6,
            RENAME = 7, FLUSH_STORE = 8;
    static final int FLUSH = 0, FINISH = 1, START = 2, ADD_PARENT = 3, ADD_CHILD = 4, REMOVE_LINK = 5,
            PAUSED = 6, REWINDABLE = 7, FLUSH_AFTER = 8;

    private Native() {}

    static String text(byte[] bytes) {
        return new String(bytes, StandardCharsets.UTF_8);
    }

    /** A C string. */
    static byte[] name(String name) {
        if (name.indexOf(0) >= 0) throw new IllegalArgumentException("a name holds a zero character");
        return (name + '\0').getBytes(StandardCharsets.UTF_8);
    }

    /** C strings, end to end. */
    static byte[] names(String... names) {
        StringBuilder all = new StringBuilder();
        for (String name : names) all.append(text(name(name)));
        return all.toString().getBytes(StandardCharsets.UTF_8);
    }

    /** The address as {@code snc_address} has it. */
    static byte[] ip(InetSocketAddress address) {
        byte[] ip = {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, -1, -1, 0, 0, 0, 0}, own = address.getAddress().getAddress();
        System.arraycopy(own, 0, ip, ip.length - own.length, own.length);
        return ip;
    }

    /** An {@code snc_address}, or null if its port is 0. */
    static InetSocketAddress address(byte[] ip, int scope, int port) throws UnknownHostException {
        if (port == 0) return null;
        return new InetSocketAddress(scope == 0 ? InetAddress.getByAddress(ip) : Inet6Address.getByAddress(null, ip, scope), port);
    }

    static int scope(InetSocketAddress address) {
        return address.getAddress() instanceof Inet6Address ? ((Inet6Address) address.getAddress()).getScopeId() : 0;
    }

    static native void free(int type, long handle);

    static native long keyGenerate(int suite) throws SncException;
    static native long keyFromPem(byte[] pem) throws SncException;
    static native byte[] keyPem(long key, boolean secret) throws SncException;

    static native long manifestOpen(byte[] bytes, byte[] authority, boolean tooWeakToDeploy) throws SncException;
    static native long manifestFind(long manifest, byte[] name) throws SncException;
    static native Verdict judge(long manifest, byte[] evidence) throws SncException;

    static native long create(int type, long manifest, long key, long memoryBudget, long receiveBuffer,
            long lowestTransmission, boolean relayOnly, byte[] certificate) throws SncException;

    static native void nodeUpdate(long node, long manifest, byte[] certificate) throws SncException;
    static native void nodeReceive(long node, long via, byte[] ip, int scope, int port, byte[] bytes, int offset,
            int length, long now) throws SncException;
    static native Datagram nodePollTransmit(long node, long now) throws SncException;
    static native Event nodePollEvent(long node) throws SncException;
    static native long nodeGet(long node, int property) throws SncException;
    static native long nodeCounter(long node, long neighbour, int counter) throws SncException;
    static native long nodeLink(long node, long neighbour, int property) throws SncException;
    static native Groups nodeGroups(long node, long neighbour) throws SncException;
    static native long nodeFinding(long node, int index, int property) throws SncException;
    static native long[] nodeNeighbours(long node) throws SncException;
    static native byte[] nodeText(long node, long id, boolean address) throws SncException;
    static native int nodeWrite(long node, byte[] bytes, int offset, int length) throws SncException;
    static native void nodeCommand(long node, int command, long value) throws SncException;
    static native long addCertificate(int type, long handle, byte[] certificate) throws SncException;

    static native void peerAddDescriptor(long peer, byte[] descriptor) throws SncException;
    static native Verdict peerAddEvidence(long peer, byte[] evidence) throws SncException;
    static native long checkHelper(long peer, byte[] bytes) throws SncException;
    static native Verdict verify(long peer, long frame, int checks) throws SncException;
    static native byte[] challenge(long peer, long frame, int count) throws SncException;
    static native Verdict verifyResponse(long peer, long frame, byte[] response) throws SncException;
    static native byte[] evidence(long peer, long frame) throws SncException;
    static native long combine(long peer, long[] frames, long to, int lane) throws SncException;
    static native void seal(long peer, long[] drafts) throws SncException;
    static native byte[] draftBytes(long draft) throws SncException;
    static native byte[] respond(long peer, long draft, byte[] challenge) throws SncException;

    static native long routerNew(byte[] manifest, byte[] authority, long key, StoreCalls store, StoreCalls state,
            long memoryBudget, long quota, long limitKbit, byte[] hookOrigins) throws SncException;
    static native void routerUpdate(long router, byte[] manifest) throws SncException;
    static native void routerReceive(long router, long via, byte[] ip, int scope, int port, byte[] bytes, int offset,
            int length, long now) throws SncException;
    static native Datagram routerPollTransmit(long router, long now) throws SncException;
    static native RouterEvent routerPollEvent(long router) throws SncException;
    static native long routerBeginPush(long router, byte[] name, int kind, int flags, byte[] receivers) throws SncException;
    static native void routerWritePush(long router, long push, byte[] bytes, int offset, int length) throws SncException;
    static native void routerEndPush(long router, long push, boolean isWhole) throws SncException;
    static native long routerRemove(long router, byte[] name) throws SncException;
    static native int routerDropOrphans(long router) throws SncException;
    static native byte[] routerReadAt(long router, byte[] origin, byte[] name, long offset, int length) throws SncException;
    static native Progress[] routerList(long router) throws SncException;
    static native Progress routerProgress(long router, byte[] origin, byte[] name) throws SncException;
    static native Arrival routerNextArrival(long router) throws SncException;
    static native void routerConfirmHook(long router, long arrival) throws SncException;
    static native void routerEndHook(long router, long arrival, byte[] failure) throws SncException;
    static native long routerAddNeighbour(long router, byte[] name) throws SncException;
    static native Groups routerAnnounce(long router) throws SncException;
    static native long routerLink(long router, long neighbour, int property) throws SncException;
    static native byte[] routerRead(long router, byte[] origin, byte[] name) throws SncException;
    static native long routerGet(long router, int property) throws SncException;
    static native Groups routerGroups(long router, long neighbour) throws SncException;
    static native boolean routerIsUp(long router, long neighbour) throws SncException;
    static native long[] routerNeighbours(long router) throws SncException;
    static native byte[] routerText(long router, long id, boolean address) throws SncException;
    static native Verdict routerJudge(long router, byte[] evidence) throws SncException;
}
