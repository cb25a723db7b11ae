// Builds one viewer's SRTP packet, or opens a publisher's. ../portable-kernel.ts must produce the same bytes.
#include "kernel.h"

#include <openssl/crypto.h>
#include <string.h>

enum { GCM_TAG_BYTES = 16, HMAC_TAG_BYTES = 10 };

static void put_big_endian(uint8_t *out, uint64_t value, int size) {
  for (int at = size - 1; at >= 0; at--, value >>= 8) out[at] = (uint8_t)value;
}

static void absorb_padded_key(SHA_CTX *hash, bytes key, uint8_t pad) {
  uint8_t block[SHA_CBLOCK];
  memset(block, pad, sizeof block);
  for (size_t at = 0; at < key.length; at++) block[at] ^= key.data[at];
  SHA1_Init(hash);
  SHA1_Update(hash, block, sizeof block);
}

bool lane_set_keys(lane *self, bytes key, bytes salt, bytes auth_key) {
  self->gcm = salt.length == GCM_SALT_BYTES;
  if (key.length != KEY_BYTES || auth_key.length != AUTH_KEY_BYTES) return false;
  if (!self->gcm && salt.length != CM_SALT_BYTES) return false;
  memcpy(self->salt, salt.data, salt.length);
  absorb_padded_key(&self->inner, auth_key, 0x36);
  absorb_padded_key(&self->outer, auth_key, 0x5c);
  self->cipher = EVP_CIPHER_CTX_new();
  const EVP_CIPHER *mode = self->gcm ? EVP_aes_128_gcm() : EVP_aes_128_ctr();
  return self->cipher && EVP_EncryptInit_ex(self->cipher, mode, NULL, key.data, NULL);
}

// One element in the one-byte form (RFC 8285 §4.2).
static uint8_t *put_extension(uint8_t *out, uint8_t id, bytes value) {
  if (id == 0 || value.length == 0) return out;
  *out = (uint8_t)(id << 4 | (value.length - 1));
  memcpy(out + 1, value.data, value.length);
  return out + 1 + value.length;
}

static size_t write_header(const lane *self, const packet *source, uint64_t index, uint8_t *out) {
  out[0] = 0x80;
  out[1] = (source->marker ? 0x80 : 0) | self->payload_type;
  put_big_endian(out + 2, index, 2);
  put_big_endian(out + 4, (uint64_t)source->timestamp + (uint64_t)self->timestamp_offset, 4);
  put_big_endian(out + 8, self->ssrc, 4);

  uint8_t *elements = out + 16;
  uint8_t *end = put_extension(elements, self->mid_id, (bytes){self->mid, self->mid_length});
  for (int slot = 0; slot < EXTENSION_SLOTS; slot++) {
    end = put_extension(end, self->extension_ids[slot], source->extensions[slot]);
  }
  if (end == elements) return 12;
  while ((end - elements) % 4 != 0) *end++ = 0;
  out[0] |= 0x10;
  put_big_endian(out + 12, 0xbede, 2);
  put_big_endian(out + 14, (uint64_t)(end - elements) / 4, 2);
  return (size_t)(end - out);
}

// RFC 3711 §4.2: HMAC-SHA1 of the packet and the rollover counter.
static void put_hmac(const lane *self, const uint8_t *data, size_t length, uint64_t index, uint8_t *tag) {
  uint8_t digest[SHA_DIGEST_LENGTH], rollover_counter[4];
  put_big_endian(rollover_counter, index >> 16, 4);
  SHA_CTX hash = self->inner;
  SHA1_Update(&hash, data, length);
  SHA1_Update(&hash, rollover_counter, 4);
  SHA1_Final(digest, &hash);
  hash = self->outer;
  SHA1_Update(&hash, digest, sizeof digest);
  SHA1_Final(digest, &hash);
  memcpy(tag, digest, HMAC_TAG_BYTES);
}

// RFC 3711 §4.1.1 and RFC 7714 §8.1: the header's SSRC and the index go into the salt's last ten bytes.
static bool begin_cipher(lane *self, const uint8_t *header, size_t header_length, uint64_t index, bool encrypt) {
  int written, salt_bytes = self->gcm ? GCM_SALT_BYTES : CM_SALT_BYTES;
  uint8_t nonce[16] = {0};
  memcpy(nonce + salt_bytes - 10, header + 8, 4);
  put_big_endian(nonce + salt_bytes - 6, index, 6);
  for (int at = 0; at < salt_bytes; at++) nonce[at] ^= self->salt[at];
  return EVP_CipherInit_ex(self->cipher, NULL, NULL, NULL, nonce, encrypt) &&
         (!self->gcm || EVP_CipherUpdate(self->cipher, NULL, &written, header, (int)header_length));
}

size_t lane_protect(lane *self, const packet *source, uint8_t *out) {
  uint64_t index = (uint64_t)source->index + (uint64_t)self->index_offset;
  size_t header = write_header(self, source, index, out);
  size_t length = header + source->payload.length;

  int written;
  EVP_CIPHER_CTX *cipher = self->cipher;
  if (!begin_cipher(self, out, header, index, true)) return 0;
  if (source->payload.length > 0 &&
      !EVP_EncryptUpdate(cipher, out + header, &written, source->payload.data, (int)source->payload.length)) {
    return 0;
  }
  if (!self->gcm) {
    put_hmac(self, out, length, index, out + length);
    return length + HMAC_TAG_BYTES;
  }
  if (!EVP_EncryptFinal_ex(cipher, out + length, &written)) return 0;
  if (!EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_GCM_GET_TAG, GCM_TAG_BYTES, out + length)) return 0;
  return length + GCM_TAG_BYTES;
}

size_t lane_unprotect(lane *self, uint8_t *data, size_t sealed_length, size_t header, uint64_t index) {
  size_t tag_bytes = self->gcm ? GCM_TAG_BYTES : HMAC_TAG_BYTES;
  if (sealed_length > MAX_SEALED_BYTES || header < 12 || header > sealed_length) return 0;
  if (sealed_length - header < tag_bytes) return 0;
  size_t length = sealed_length - tag_bytes;
  uint8_t plain[MAX_SEALED_BYTES], tag[HMAC_TAG_BYTES];
  if (!self->gcm) {
    put_hmac(self, data, length, index, tag);
    if (CRYPTO_memcmp(tag, data + length, HMAC_TAG_BYTES) != 0) return 0;
  }
  int written;
  EVP_CIPHER_CTX *cipher = self->cipher;
  if (!begin_cipher(self, data, header, index, false)) return 0;
  if (length > header && !EVP_DecryptUpdate(cipher, plain, &written, data + header, (int)(length - header))) return 0;
  if (self->gcm && !(EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_GCM_SET_TAG, GCM_TAG_BYTES, data + length) &&
                     EVP_DecryptFinal_ex(cipher, tag, &written))) {
    return 0;
  }
  memcpy(data + header, plain, length - header);
  return length;
}
