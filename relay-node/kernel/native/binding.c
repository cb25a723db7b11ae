// The Node-API face of the kernel; ../native-kernel.ts declares its types. Every length is checked here.
#include "kernel.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <node_api.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef struct {
  // Indexed by the number that JavaScript holds. A closed lane leaves a NULL for the next one to take.
  lane **lanes;
  uint32_t capacity;
  batch batch;
} kernel;

static napi_value fail(napi_env env, const char *message) {
  napi_throw_range_error(env, NULL, message);
  return NULL;
}

static napi_value number(napi_env env, int64_t value) {
  napi_value result = NULL;
  napi_create_int64(env, value, &result);
  return result;
}

// Missing arguments become undefined, which every reader below rejects.
static void *read_call(napi_env env, napi_callback_info info, size_t count, napi_value *arguments) {
  void *self = NULL;
  napi_get_cb_info(env, info, &count, arguments, NULL, &self);
  return self;
}

static napi_value field(napi_env env, napi_value object, const char *name) {
  napi_value value = NULL;
  napi_get_named_property(env, object, name, &value);
  return value;
}

static bool read_integer(napi_env env, napi_value value, int64_t *out) {
  return napi_get_value_int64(env, value, out) == napi_ok;
}

// 0 for one that is absent.
static int64_t optional_integer(napi_env env, napi_value object, const char *name) {
  int64_t value;
  return read_integer(env, field(env, object, name), &value) ? value : 0;
}

static bool read_bytes(napi_env env, napi_value value, size_t limit, bytes *out) {
  bool is_buffer = false;
  return napi_is_buffer(env, value, &is_buffer) == napi_ok && is_buffer &&
         napi_get_buffer_info(env, value, (void **)&out->data, &out->length) == napi_ok && out->length <= limit;
}

static bool read_address(napi_env env, napi_value address_value, napi_value port_value, destination *out) {
  bytes address;
  int64_t port;
  if (!read_bytes(env, address_value, 16, &address) || !read_integer(env, port_value, &port)) return false;
  if (address.length == 4) {
    out->address.v4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons((uint16_t)port)};
    memcpy(&out->address.v4.sin_addr, address.data, 4);
    out->address_length = sizeof out->address.v4;
  } else if (address.length == 16) {
    out->address.v6 = (struct sockaddr_in6){.sin6_family = AF_INET6, .sin6_port = htons((uint16_t)port)};
    memcpy(&out->address.v6.sin6_addr, address.data, 16);
    out->address_length = sizeof out->address.v6;
  }
  return address.length == 4 || address.length == 16;
}

static bool read_keys(napi_env env, napi_value fields, lane *out) {
  bytes key, salt, auth_key;
  return read_bytes(env, field(env, fields, "key"), KEY_BYTES, &key) &&
         read_bytes(env, field(env, fields, "salt"), CM_SALT_BYTES, &salt) &&
         read_bytes(env, field(env, fields, "authKey"), AUTH_KEY_BYTES, &auth_key) &&
         lane_set_keys(out, key, salt, auth_key);
}

static bool read_lane(napi_env env, napi_value fields, lane *out) {
  int64_t descriptor, ssrc, payload_type, mid_id;
  bytes ids, mid;
  bool valid = read_address(env, field(env, fields, "address"), field(env, fields, "port"), &out->to) &&
               read_integer(env, field(env, fields, "descriptor"), &descriptor) &&
               read_integer(env, field(env, fields, "ssrc"), &ssrc) &&
               read_integer(env, field(env, fields, "payloadType"), &payload_type) &&
               read_integer(env, field(env, fields, "indexOffset"), &out->index_offset) &&
               read_integer(env, field(env, fields, "timestampOffset"), &out->timestamp_offset) &&
               read_integer(env, field(env, fields, "midId"), &mid_id) &&
               read_bytes(env, field(env, fields, "mid"), MAX_EXTENSION_BYTES, &mid) &&
               read_bytes(env, field(env, fields, "extensionIds"), EXTENSION_SLOTS, &ids);
  if (!valid) return false;
  out->to.descriptor = (int)descriptor;
  out->ssrc = (uint32_t)ssrc;
  out->payload_type = payload_type & 0x7f;
  out->picture_id_offset = (uint16_t)optional_integer(env, fields, "pictureIdOffset");
  out->base_layer_index_offset = (uint8_t)optional_integer(env, fields, "baseLayerIndexOffset");
  out->transport_cc_id = (uint8_t)optional_integer(env, fields, "transportCcId");
  out->mid_id = (uint8_t)mid_id;
  out->mid_length = (uint8_t)mid.length;
  if (mid.length > 0) memcpy(out->mid, mid.data, mid.length);
  if (ids.length > 0) memcpy(out->extension_ids, ids.data, ids.length);
  return read_keys(env, fields, out);
}

static bool read_counters(napi_env env, napi_value counters, packet *out) {
  napi_valuetype type;
  if (napi_typeof(env, counters, &type) != napi_ok || type != napi_object) return true;
  size_t id = out->picture_id_at = (size_t)optional_integer(env, counters, "pictureId");
  size_t base = out->base_layer_index_at = (size_t)optional_integer(env, counters, "baseLayerIndex");
  size_t length = out->payload.length;
  return (!base || base < length) && (!id || (id < length && id + (out->payload.data[id] >> 7) < length));
}

static bool read_packet(napi_env env, napi_value fields, packet *out) {
  napi_value extensions = field(env, fields, "extensions");
  for (uint32_t slot = 0; slot < EXTENSION_SLOTS; slot++) {
    napi_value value;
    napi_valuetype type;
    if (napi_get_element(env, extensions, slot, &value) != napi_ok || napi_typeof(env, value, &type) != napi_ok) return false;
    if (type != napi_undefined && !read_bytes(env, value, MAX_EXTENSION_BYTES, &out->extensions[slot])) return false;
  }
  if (napi_get_value_bool(env, field(env, fields, "isPadding"), &out->is_padding) != napi_ok) out->is_padding = false;
  return read_integer(env, field(env, fields, "index"), &out->index) &&
         read_integer(env, field(env, fields, "timestamp"), &out->timestamp) &&
         napi_get_value_bool(env, field(env, fields, "marker"), &out->marker) == napi_ok &&
         read_bytes(env, field(env, fields, "payload"), MAX_PAYLOAD_BYTES, &out->payload) &&
         read_counters(env, field(env, fields, "counters"), out);
}

// The caller frees the result. NULL if anything is wrong.
static packet *read_burst(napi_env env, napi_value burst, uint32_t *count) {
  if (napi_get_array_length(env, burst, count) != napi_ok) return NULL;
  packet *packets = calloc((size_t)*count + 1, sizeof *packets);
  napi_value element;
  for (uint32_t n = 0; packets && n < *count; n++) {
    if (napi_get_element(env, burst, n, &element) != napi_ok || !read_packet(env, element, &packets[n])) {
      free(packets);
      return NULL;
    }
  }
  return packets;
}

static void free_lane(lane *self) {
  if (!self) return;
  EVP_CIPHER_CTX_free(self->cipher);
  explicit_bzero(self, sizeof *self);
  free(self);
}

static bool is_open(const kernel *self, uint32_t id) {
  return id < self->capacity && self->lanes[id];
}

static bool find_free_slot(kernel *self, uint32_t *id) {
  for (*id = 0; is_open(self, *id);) ++*id;
  if (*id < self->capacity) return true;
  uint32_t capacity = self->capacity ? 2 * self->capacity : 64;
  lane **lanes = realloc(self->lanes, capacity * sizeof *lanes);
  if (!lanes) return false;
  memset(lanes + self->capacity, 0, (capacity - self->capacity) * sizeof *lanes);
  self->lanes = lanes;
  self->capacity = capacity;
  return true;
}

// Returns the descriptor, or else minus the error.
static int bind_or_close(int descriptor, const destination *local) {
  if (bind(descriptor, &local->address.any, local->address_length) == 0) return descriptor;
  int error = errno;
  close(descriptor);
  return -error;
}

// Node has no public way to get a socket's descriptor, but it can adopt one, and then owns it.
static napi_value open_socket(napi_env env, napi_callback_info info) {
  napi_value arguments[2];
  read_call(env, info, 2, arguments);
  destination local;
  if (!read_address(env, arguments[0], arguments[1], &local)) return fail(env, "bad address");
  int descriptor = socket(local.address.any.sa_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (descriptor < 0) return number(env, -errno);
  return number(env, bind_or_close(descriptor, &local));
}

// A TCP socket on every address. Its connections inherit the bound on unsent bytes, which Node has no way to set.
static napi_value open_listener(napi_env env, napi_callback_info info) {
  napi_value arguments[3];
  read_call(env, info, 3, arguments);
  destination local;
  int64_t limit;
  if (!read_address(env, arguments[0], arguments[1], &local) || !read_integer(env, arguments[2], &limit)) {
    return fail(env, "bad listener");
  }
  int descriptor = socket(local.address.any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (descriptor < 0) return number(env, -errno);
  setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
  setsockopt(descriptor, IPPROTO_IPV6, IPV6_V6ONLY, &(int){0}, sizeof(int));
  setsockopt(descriptor, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &(int){(int)limit}, sizeof(int));
  return number(env, bind_or_close(descriptor, &local));
}

static napi_value open_lane(napi_env env, napi_callback_info info) {
  napi_value fields;
  kernel *self = read_call(env, info, 1, &fields);
  lane *opened = calloc(1, sizeof *opened);
  uint32_t id;
  if (!opened || !read_lane(env, fields, opened) || !find_free_slot(self, &id)) {
    free_lane(opened);
    return fail(env, "bad lane");
  }
  self->lanes[id] = opened;
  return number(env, id);
}

static napi_value close_lane(napi_env env, napi_callback_info info) {
  napi_value argument;
  kernel *self = read_call(env, info, 1, &argument);
  uint32_t id;
  if (napi_get_value_uint32(env, argument, &id) != napi_ok || !is_open(self, id)) return fail(env, "no such lane");
  free_lane(self->lanes[id]);
  self->lanes[id] = NULL;
  return NULL;
}

// The lanes come as pairs: a lane, and the transport-cc number of its first packet.
static napi_value send_packets(napi_env env, kernel *self, const packet *packets, uint32_t count, napi_value *arguments) {
  napi_typedarray_type type;
  size_t length;
  uint32_t *pairs;
  bool segment;
  if (napi_get_typedarray_info(env, arguments[1], &type, &length, (void **)&pairs, NULL, NULL) != napi_ok ||
      type != napi_uint32_array || length % 2 != 0 || napi_get_value_bool(env, arguments[2], &segment) != napi_ok) {
    return fail(env, "bad arguments");
  }
  for (size_t at = 0; at < length; at += 2) {
    if (!is_open(self, pairs[at])) return fail(env, "no such lane");
  }
  batch_begin(&self->batch, segment);
  for (size_t at = 0; at < length; at += 2) {
    lane *viewer = self->lanes[pairs[at]];
    for (uint32_t n = 0; n < count; n++) {
      uint8_t *out = batch_reserve(&self->batch, &viewer->to);
      batch_commit(&self->batch, &viewer->to, lane_protect(viewer, &packets[n], (uint16_t)(pairs[at + 1] + n), out));
    }
  }
  return number(env, batch_end(&self->batch));
}

static napi_value send_burst(napi_env env, napi_callback_info info) {
  napi_value arguments[3];
  kernel *self = read_call(env, info, 3, arguments);
  uint32_t count;
  packet *packets = read_burst(env, arguments[0], &count);
  napi_value result = packets ? send_packets(env, self, packets, count, arguments) : fail(env, "bad packet");
  free(packets);
  return result;
}

// Writes a burst for one lane into a buffer, each packet after its length in two bytes. Returns the bytes written.
static napi_value seal_burst(napi_env env, napi_callback_info info) {
  napi_value arguments[4];
  kernel *self = read_call(env, info, 4, arguments);
  uint32_t count, id, first_number;
  bytes room;
  if (napi_get_value_uint32(env, arguments[1], &id) != napi_ok || !is_open(self, id)) return fail(env, "no such lane");
  packet *packets = read_burst(env, arguments[0], &count);
  bool valid = packets && napi_get_value_uint32(env, arguments[2], &first_number) == napi_ok &&
               read_bytes(env, arguments[3], SIZE_MAX, &room) && room.length / (2 + MAX_PACKET_BYTES) >= count;
  size_t used = 0;
  for (uint32_t n = 0; valid && n < count; n++) {
    uint8_t *out = (uint8_t *)room.data + used;
    size_t length = lane_protect(self->lanes[id], &packets[n], (uint16_t)(first_number + n), out + 2);
    out[0] = (uint8_t)(length >> 8);
    out[1] = (uint8_t)length;
    if (length > 0) used += 2 + length;
  }
  free(packets);
  return valid ? number(env, (int64_t)used) : fail(env, "bad packet");
}

// Sends datagrams as they are. Those before one that is refused have gone.
static napi_value send_datagrams(napi_env env, napi_callback_info info) {
  napi_value arguments[5], element;
  kernel *self = read_call(env, info, 5, arguments);
  destination to;
  uint32_t count, at = 0;
  bool segment;
  if (napi_get_array_length(env, arguments[0], &count) != napi_ok ||
      napi_get_value_int32(env, arguments[1], &to.descriptor) != napi_ok ||
      !read_address(env, arguments[2], arguments[3], &to) || napi_get_value_bool(env, arguments[4], &segment) != napi_ok) {
    return fail(env, "bad arguments");
  }
  batch_begin(&self->batch, segment);
  for (bytes datagram; at < count; at++) {
    if (napi_get_element(env, arguments[0], at, &element) != napi_ok ||
        !read_bytes(env, element, MAX_PACKET_BYTES, &datagram) || datagram.length == 0) {
      break;
    }
    memcpy(batch_reserve(&self->batch, &to), datagram.data, datagram.length);
    batch_commit(&self->batch, &to, datagram.length);
  }
  uint32_t dropped = batch_end(&self->batch);
  return at == count ? number(env, dropped) : fail(env, "bad datagram");
}

// A header of 0 bytes stands for SRTCP.
static napi_value unprotect(napi_env env, napi_callback_info info) {
  napi_value arguments[3];
  lane *keys = read_call(env, info, 3, arguments);
  bytes sealed;
  int64_t header, index;
  if (!read_bytes(env, arguments[0], SIZE_MAX, &sealed) || !read_integer(env, arguments[1], &header) ||
      !read_integer(env, arguments[2], &index)) {
    return fail(env, "bad packet");
  }
  uint8_t *data = (uint8_t *)sealed.data;
  if (header == 0) return number(env, lane_unprotect_rtcp(keys, data, sealed.length, (uint32_t)index));
  return number(env, lane_unprotect(keys, data, sealed.length, (size_t)header, (uint64_t)index));
}

static void free_keys(napi_env env, void *data, void *hint) {
  (void)env, (void)hint;
  free_lane(data);
}

// Returns `unprotect`, bound to these keys, which live as long as it does.
static napi_value create_opener(napi_env env, napi_callback_info info) {
  napi_value fields, opener;
  read_call(env, info, 1, &fields);
  lane *keys = calloc(1, sizeof *keys);
  if (keys && read_keys(env, fields, keys) && napi_create_function(env, NULL, 0, unprotect, keys, &opener) == napi_ok &&
      napi_add_finalizer(env, opener, keys, free_keys, NULL, NULL) == napi_ok) {
    return opener;
  }
  free_lane(keys);
  return fail(env, "bad keys");
}

static void free_kernel(napi_env env, void *data, void *hint) {
  (void)env, (void)hint;
  kernel *self = data;
  for (uint32_t id = 0; id < self->capacity; id++) free_lane(self->lanes[id]);
  free(self->lanes);
  free(self);
}

NAPI_MODULE_INIT() {
  kernel *self = calloc(1, sizeof *self);
  if (!self) return fail(env, "out of memory");
  napi_set_instance_data(env, self, free_kernel, NULL);
  napi_value offload;
  napi_get_boolean(env, segmentation_supported(), &offload);
  const napi_property_descriptor properties[] = {
      {.utf8name = "segmentationOffload", .value = offload},
      {.utf8name = "maxPacketBytes", .value = number(env, MAX_PACKET_BYTES)},
      {.utf8name = "openSocket", .method = open_socket, .data = self},
      {.utf8name = "openListener", .method = open_listener},
      {.utf8name = "openLane", .method = open_lane, .data = self},
      {.utf8name = "closeLane", .method = close_lane, .data = self},
      {.utf8name = "createOpener", .method = create_opener},
      {.utf8name = "sendDatagrams", .method = send_datagrams, .data = self},
      {.utf8name = "seal", .method = seal_burst, .data = self},
      {.utf8name = "send", .method = send_burst, .data = self},
  };
  napi_define_properties(env, exports, sizeof properties / sizeof *properties, properties);
  return exports;
}
