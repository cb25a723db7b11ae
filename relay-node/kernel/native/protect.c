// Builds one viewer's SRTP packet, or opens a peer's. ../portable-kernel.ts must produce the same bytes.
#include "kernel.h"

#include <openssl/crypto.h>
#include <string.h>

enum { GCM_TAG_BYTES = 16, HMAC_TAG_BYTES = 10, RTCP_HEADER_BYTES = 8 };
// The flag beside an SRTCP index.
static const uint32_t ENCRYPTED = 0x80000000;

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

static size_t write_header(const lane *self, const packet *source, uint64_t index, uint16_t transport_number, uint8_t *out) {
  out[0] = source->is_padding ? 0xa0 : 0x80;
  out[1] = (source->marker ? 0x80 : 0) | self->payload_type;
  put_big_endian(out + 2, index, 2);
  put_big_endian(out + 4, (uint64_t)source->timestamp + (uint64_t)self->timestamp_offset, 4);
  put_big_endian(out + 8, self->ssrc, 4);

  uint8_t *elements = out + 16;
  uint8_t *end = put_extension(elements, self->mid_id, (bytes){self->mid, self->mid_length});
  for (int slot = 0; slot < EXTENSION_SLOTS; slot++) {
    end = put_extension(end, self->extension_ids[slot], source->extensions[slot]);
  }
  uint8_t number[2];
  put_big_endian(number, transport_number, 2);
  end = put_extension(end, self->transport_cc_id, (bytes){number, 2});
  if (end == elements) return 12;
  while ((end - elements) % 4 != 0) *end++ = 0;
  out[0] |= 0x10;
  put_big_endian(out + 12, 0xbede, 2);
  put_big_endian(out + 14, (uint64_t)(end - elements) / 4, 2);
  return (size_t)(end - out);
}

// RFC 3711 §4.2: HMAC-SHA1 of the packet and one more word, which is the rollover counter or the SRTCP index.
static void put_hmac(const lane *self, const uint8_t *data, size_t length, uint32_t last_word, uint8_t *tag) {
  uint8_t digest[SHA_DIGEST_LENGTH], word[4];
  put_big_endian(word, last_word, 4);
  SHA_CTX hash = self->inner;
  SHA1_Update(&hash, data, length);
  SHA1_Update(&hash, word, 4);
  SHA1_Final(digest, &hash);
  hash = self->outer;
  SHA1_Update(&hash, digest, sizeof digest);
  SHA1_Final(digest, &hash);
  memcpy(tag, digest, HMAC_TAG_BYTES);
}

// RFC 3711 §4.1.1 and RFC 7714 §8.1: the SSRC and the index go into the salt's last ten bytes.
static bool begin_cipher(lane *self, const uint8_t *ssrc, bytes associated, uint64_t index, bool encrypt) {
  int written, salt_bytes = self->gcm ? GCM_SALT_BYTES : CM_SALT_BYTES;
  uint8_t nonce[16] = {0};
  memcpy(nonce + salt_bytes - 10, ssrc, 4);
  put_big_endian(nonce + salt_bytes - 6, index, 6);
  for (int at = 0; at < salt_bytes; at++) nonce[at] ^= self->salt[at];
  return EVP_CipherInit_ex(self->cipher, NULL, NULL, NULL, nonce, encrypt) &&
         (!self->gcm || EVP_CipherUpdate(self->cipher, NULL, &written, associated.data, (int)associated.length));
}

// A picture id has 15 bits if its first is set, and otherwise 7.
static void shift_counters(const lane *self, const packet *source, uint8_t *payload) {
  uint8_t *id = payload + source->picture_id_at;
  if (source->picture_id_at && id[0] & 0x80) put_big_endian(id, ((id[0] << 8 | id[1]) + self->picture_id_offset) | 0x8000, 2);
  else if (source->picture_id_at) id[0] = (id[0] + self->picture_id_offset) & 0x7f;
  if (source->base_layer_index_at) payload[source->base_layer_index_at] += self->base_layer_index_offset;
}

size_t lane_protect(lane *self, const packet *source, uint16_t transport_number, uint8_t *out) {
  uint64_t index = (uint64_t)source->index + (uint64_t)self->index_offset;
  size_t header = write_header(self, source, index, transport_number, out);
  size_t length = header + source->payload.length;
  const uint8_t *plain = source->payload.data;
  if ((self->picture_id_offset || self->base_layer_index_offset) && (source->picture_id_at || source->base_layer_index_at)) {
    plain = memcpy(out + header, plain, source->payload.length);
    shift_counters(self, source, out + header);
  }

  int written;
  EVP_CIPHER_CTX *cipher = self->cipher;
  if (!begin_cipher(self, out + 8, (bytes){out, header}, index, true)) return 0;
  if (length > header && !EVP_EncryptUpdate(cipher, out + header, &written, plain, (int)(length - header))) return 0;
  if (!self->gcm) {
    put_hmac(self, out, length, (uint32_t)(index >> 16), out + length);
    return length + HMAC_TAG_BYTES;
  }
  if (!EVP_EncryptFinal_ex(cipher, out + length, &written)) return 0;
  if (!EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_GCM_GET_TAG, GCM_TAG_BYTES, out + length)) return 0;
  return length + GCM_TAG_BYTES;
}

// After begin_cipher. Decrypts data[header..length) only if `tag` vouches for it, and then returns `length`.
static size_t open_body(lane *self, uint8_t *data, size_t header, size_t length, uint32_t last_word, uint8_t *tag) {
  uint8_t plain[MAX_SEALED_BYTES], expected[HMAC_TAG_BYTES];
  if (!self->gcm) {
    put_hmac(self, data, length, last_word, expected);
    if (CRYPTO_memcmp(expected, tag, HMAC_TAG_BYTES) != 0) return 0;
  }
  int written;
  EVP_CIPHER_CTX *cipher = self->cipher;
  if (length > header && !EVP_DecryptUpdate(cipher, plain, &written, data + header, (int)(length - header))) return 0;
  if (self->gcm && !(EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_GCM_SET_TAG, GCM_TAG_BYTES, tag) &&
                     EVP_DecryptFinal_ex(cipher, expected, &written))) {
    return 0;
  }
  memcpy(data + header, plain, length - header);
  return length;
}

size_t lane_unprotect(lane *self, uint8_t *data, size_t sealed_length, size_t header, uint64_t index) {
  size_t tag_bytes = self->gcm ? GCM_TAG_BYTES : HMAC_TAG_BYTES;
  if (sealed_length > MAX_SEALED_BYTES || header < 12 || header > sealed_length) return 0;
  if (sealed_length - header < tag_bytes || !begin_cipher(self, data + 8, (bytes){data, header}, index, false)) return 0;
  size_t length = sealed_length - tag_bytes;
  return open_body(self, data, header, length, (uint32_t)(index >> 16), data + length);
}

// RFC 3711 §3.4 puts the index before the tag, and RFC 7714 §9.2 after it.
size_t lane_unprotect_rtcp(lane *self, uint8_t *data, size_t sealed_length, uint32_t index) {
  size_t trailer = 4 + (self->gcm ? GCM_TAG_BYTES : HMAC_TAG_BYTES);
  if (sealed_length > MAX_SEALED_BYTES || sealed_length < RTCP_HEADER_BYTES + trailer) return 0;
  size_t length = sealed_length - trailer;
  uint8_t associated[RTCP_HEADER_BYTES + 4];
  memcpy(associated, data, RTCP_HEADER_BYTES);
  put_big_endian(associated + RTCP_HEADER_BYTES, index | ENCRYPTED, 4);
  if (!begin_cipher(self, data + 4, (bytes){associated, sizeof associated}, index, false)) return 0;
  return open_body(self, data, RTCP_HEADER_BYTES, length, index | ENCRYPTED, data + length + (self->gcm ? 0 : 4));
}
