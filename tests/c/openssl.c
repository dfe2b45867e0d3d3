/* Sharing OpenSSL with the host: its error queue, its failures and its heap. */
#define _GNU_SOURCE
#include "support.h"

#include <malloc.h>
#include <openssl/crypto.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/pem.h>

/* Counts OpenSSL's allocations down, and fails the one at zero. */
static long fuse = -1;
/* Part of a secret exponent, in both byte orders, and whether a block was freed with it inside. */
static uint8_t secret[2][16];
static bool is_watching, has_leaked;

static void *allocate(size_t len, const char *file, int line) {
    (void)file, (void)line;
    return fuse-- == 0 ? NULL : calloc(1, len);
}

static void release(void *block, const char *file, int line) {
    (void)file, (void)line;
    for (int i = 0; block && is_watching && i < 2; i++)
        if (memmem(block, malloc_usable_size(block), secret[i], sizeof secret[i])) has_leaked = true;
    free(block);
}

static void *resize(void *block, size_t len, const char *file, int line) {
    void *moved = allocate(len, file, line);
    if (!moved || !block) return moved;
    memcpy(moved, block, len < malloc_usable_size(block) ? len : malloc_usable_size(block));
    release(block, file, line);
    return moved;
}

static void the_hosts_errors_and_marks_stay_as_they_were(snc_peer *peer) {
    static blob bad;
    for (int hosts = 0; hosts < 2; hosts++) {
        snc_frame *frame;
        snc_verdict verdict;
        snc_key *key;
        if (hosts) {
            ERR_raise_data(ERR_LIB_USER, 42, "%s", "\xff\xfe is not UTF-8");
            CHECK(ERR_set_mark());
            ERR_raise(ERR_LIB_USER, 43);
        }
        bad = *vector("dsa", "M-D.frame");
        memset(bad.bytes + bad.len - 66, 0xff, 64);
        OK(snc_check_helper(peer, FROM(bad), &frame, &verdict, &error));
        CHECK(verdict.reason == SNC_REASON_BAD_SEAL);
        bad = *vector("dsa", "M.key");
        memset(bad.bytes + 32, 'A', 16);
        FAILS(snc_key_from_pem(FROM(bad), &key, &error), SNC_ERROR_KEY, "damaged");
        if (hosts) CHECK(ERR_peek_last_error() == ERR_PACK(ERR_LIB_USER, 0, 43) && ERR_pop_to_mark());
        CHECK(ERR_get_error() == (hosts ? ERR_PACK(ERR_LIB_USER, 0, 42) : 0) && ERR_get_error() == 0);
    }
}

/* Fails each allocation in turn, while an honest frame is checked. */
static void no_failure_is_taken_for_a_forgery(const snc_manifest *manifest) {
    static blob honest;
    int failures = 0;
    honest = *vector("dsa", "N-M.frame");
    for (long at = 0, has_blown = 1; has_blown; at++) {
        snc_peer *peer = vector_peer("dsa", manifest, "M", NULL);
        snc_frame *frame = NULL;
        snc_verdict verdict;
        fuse = at;
        OK(snc_check_helper(peer, FROM(honest), &frame, &verdict, &error));
        if (frame) OK(snc_verify_pip(peer, frame, &verdict, &error));
        has_blown = fuse < 0;
        fuse = -1;
        CHECK(verdict.outcome == SNC_PASSED || (verdict.outcome == SNC_UNPROVEN && verdict.reason == SNC_REASON_LOCAL_FAILURE));
        failures += verdict.outcome != SNC_PASSED;
        snc_frame_free(frame), snc_peer_free(peer);
    }
    CHECK(failures > 10);
}

static void a_missing_provider_is_named(void) {
    snc_key *key;
    CHECK(EVP_set_default_properties(NULL, "fips=yes"));
    FAILS(snc_key_from_pem(FROM(*vector("dsa", "M.key")), &key, &error), SNC_ERROR_SYSTEM, "FIPS");
    CHECK(EVP_set_default_properties(NULL, ""));
}

static void no_copy_of_the_secret_key_is_left(const snc_manifest *manifest) {
    static blob file, challenge;
    file = *vector("dsa", "D.key");
    BIO *in = BIO_new_mem_buf(file.bytes, (int)file.len);
    EVP_PKEY *parsed = PEM_read_bio_PrivateKey(in, NULL, NULL, NULL);
    BIGNUM *exponent = NULL;
    uint8_t bytes[32];
    CHECK(parsed && EVP_PKEY_get_bn_param(parsed, "priv", &exponent) && BN_bn2binpad(exponent, bytes, 32) == 32);
    for (int i = 0; i < 16; i++) secret[0][i] = secret[1][15 - i] = bytes[8 + i];
    BN_clear_free(exponent), EVP_PKEY_free(parsed), BIO_free(in);

    is_watching = true;
    snc_peer *peer = vector_peer("dsa", manifest, "D", NULL);
    snc_key *key = vector_key("dsa", "D");
    snc_frame *frame = accept_frame(peer, vector("dsa", "M-D.frame"));
    OK(snc_challenge(peer, frame, 1, INTO(challenge), &error));
    OK(snc_key_to_pem(key, INTO(file), &error));
    snc_frame_free(frame), snc_peer_free(peer), snc_key_free(key);
    is_watching = false;
    CHECK(!has_leaked);
}

int main(void) {
    CHECK(CRYPTO_set_mem_functions(allocate, resize, release));
    snc_manifest *manifest = vector_manifest("dsa");
    snc_peer *peer = vector_peer("dsa", manifest, "D", NULL);
    the_hosts_errors_and_marks_stay_as_they_were(peer);
    no_failure_is_taken_for_a_forgery(manifest);
    no_copy_of_the_secret_key_is_left(manifest);
    a_missing_provider_is_named();
    snc_peer_free(peer), snc_manifest_free(manifest);
    return 0;
}
