// The send kernel: for a burst and a set of viewers, rewrite headers, protect with SRTP, and send.
// It also opens what peers send. protect.c does SRTP, batch.c sends packets, and binding.c checks what JavaScript passes in.
#pragma once

#define _GNU_SOURCE
// The low-level SHA-1 state can be copied without an allocation, which the EVP interface cannot do.
#define OPENSSL_SUPPRESS_DEPRECATED

#include <netinet/in.h>
#include <openssl/evp.h>
#include <openssl/sha.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/socket.h>

enum {
  KEY_BYTES = 16,
  AUTH_KEY_BYTES = 20,
  GCM_SALT_BYTES = 12,
  CM_SALT_BYTES = 14,
  EXTENSION_SLOTS = 3,
  MAX_EXTENSION_BYTES = 16,
  MAX_PAYLOAD_BYTES = 1500,
  // The fixed header; the extension block with the mid, the transport-cc number and padding; the payload; the longer tag.
  MAX_PACKET_BYTES = 12 + 4 + (1 + EXTENSION_SLOTS) * (1 + MAX_EXTENSION_BYTES) + 3 + 3 + MAX_PAYLOAD_BYTES + 16,
  // The largest datagram that the relay takes.
  MAX_SEALED_BYTES = 8192,
  BATCH_MESSAGES = 64,
  // Small enough to stay in the second-level cache until the system copies it.
  BATCH_BYTES = 128 * 1024,
};

typedef struct {
  const uint8_t *data;
  size_t length;
} bytes;

typedef struct {
  int64_t index;
  int64_t timestamp;
  bool marker;
  bool is_padding;
  bytes extensions[EXTENSION_SLOTS];
  bytes payload;
  // Where the payload holds these counters, or 0.
  size_t picture_id_at, base_layer_index_at;
} packet;

typedef struct {
  int descriptor;
  union {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
  } address;
  socklen_t address_length;
} destination;

typedef struct {
  destination to;
  uint32_t ssrc;
  uint8_t payload_type;
  int64_t index_offset;
  int64_t timestamp_offset;
  uint16_t picture_id_offset;
  uint8_t base_layer_index_offset;
  uint8_t extension_ids[EXTENSION_SLOTS];
  uint8_t transport_cc_id;
  uint8_t mid_id;
  uint8_t mid_length;
  uint8_t mid[MAX_EXTENSION_BYTES];
  bool gcm;
  uint8_t salt[CM_SALT_BYTES];
  EVP_CIPHER_CTX *cipher;
  // HMAC's two hashes, with the padded key already absorbed.
  SHA_CTX inner, outer;
} lane;

// Datagrams waiting for one sendmmsg. With GSO a message holds several, all of one size but for the last.
typedef struct {
  bool segment;
  int descriptor;
  int64_t wait_budget_us;
  int64_t began_at_us;
  uint32_t dropped;
  unsigned count;
  size_t used;
  struct mmsghdr messages[BATCH_MESSAGES];
  struct iovec spans[BATCH_MESSAGES];
  uint16_t segment_bytes[BATCH_MESSAGES];
  _Alignas(struct cmsghdr) uint8_t controls[BATCH_MESSAGES][CMSG_SPACE(sizeof(uint16_t))];
  uint8_t buffer[BATCH_BYTES];
} batch;

// The length of the salt tells the profile.
bool lane_set_keys(lane *self, bytes key, bytes salt, bytes auth_key);
// Writes at most MAX_PACKET_BYTES to `out`. Returns the length, or 0 if the cipher failed.
size_t lane_protect(lane *self, const packet *source, uint16_t transport_number, uint8_t *out);

// Decrypts an SRTP packet in place, with the lane's keys. Returns its new length, or 0, and no change, if it is forged.
size_t lane_unprotect(lane *self, uint8_t *data, size_t length, size_t header, uint64_t index);
// The same for SRTCP, with a lane that has its keys.
size_t lane_unprotect_rtcp(lane *self, uint8_t *data, size_t length, uint32_t index);

bool segmentation_supported(void);
void batch_begin(batch *self, bool segment);
// Returns room for MAX_PACKET_BYTES. `to` must stay valid until batch_end.
uint8_t *batch_reserve(batch *self, destination *to);
void batch_commit(batch *self, destination *to, size_t length);
// Returns the number of datagrams dropped since batch_begin.
uint32_t batch_end(batch *self);
