// Collects datagrams and hands them to the system with sendmmsg and UDP GSO.
#include "kernel.h"

#include <errno.h>
#include <netinet/udp.h>
#include <poll.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#ifndef UDP_SEGMENT
#define UDP_SEGMENT 103
#endif

enum {
  MAX_SEGMENTS = 64,
  MAX_MESSAGE_BYTES = 65000,
  // A keyframe for many viewers outruns the network card, so a send may wait for the socket's buffer to drain. Waiting
  // holds up the whole relay: it may take this long at once, and half of the time overall. The rest is dropped.
  MAX_WAIT_US = 50000,
};

bool segmentation_supported(void) {
  int probe = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0), size = 0;
  if (probe < 0) return false;
  bool supported = setsockopt(probe, IPPROTO_UDP, UDP_SEGMENT, &size, sizeof size) == 0;
  close(probe);
  return supported;
}

static int64_t monotonic_us(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

// Whether the send that just failed is worth another try.
static bool should_retry(batch *self) {
  if (errno == EINTR) return true;
  if (errno != EAGAIN || self->wait_budget_us <= 0) return false;
  int64_t start = monotonic_us();
  poll(&(struct pollfd){.fd = self->descriptor, .events = POLLOUT}, 1, (int)(self->wait_budget_us / 1000) + 1);
  self->wait_budget_us -= monotonic_us() - start + 1;
  return true;
}

// A route may refuse GSO, for a segment over its MTU or a device without checksum offload, yet take the datagrams.
static void send_unsegmented(batch *self, unsigned at) {
  const struct msghdr *header = &self->messages[at].msg_hdr;
  const uint8_t *next = self->spans[at].iov_base, *end = next + self->spans[at].iov_len;
  while (next < end) {
    size_t length = (size_t)(end - next) < self->segment_bytes[at] ? (size_t)(end - next) : self->segment_bytes[at];
    if (sendto(self->descriptor, next, length, 0, header->msg_name, header->msg_namelen) < 0) {
      if (should_retry(self)) continue;
      self->dropped++;
    }
    next += length;
  }
}

static void request_segmentation(batch *self, unsigned at) {
  struct msghdr *header = &self->messages[at].msg_hdr;
  header->msg_control = self->controls[at];
  header->msg_controllen = sizeof self->controls[at];
  struct cmsghdr *control = CMSG_FIRSTHDR(header);
  control->cmsg_level = IPPROTO_UDP;
  control->cmsg_type = UDP_SEGMENT;
  control->cmsg_len = CMSG_LEN(sizeof(uint16_t));
  memcpy(CMSG_DATA(control), &self->segment_bytes[at], sizeof(uint16_t));
}

static void flush(batch *self) {
  for (unsigned at = 0; at < self->count; at++) {
    if (self->spans[at].iov_len > self->segment_bytes[at]) request_segmentation(self, at);
  }
  for (unsigned at = 0; at < self->count;) {
    int sent = sendmmsg(self->descriptor, self->messages + at, self->count - at, 0);
    if (sent > 0) at += (unsigned)sent;
    else if (!should_retry(self)) send_unsegmented(self, at++);
  }
  self->count = 0;
  self->used = 0;
}

void batch_begin(batch *self, bool segment) {
  self->segment = segment;
  int64_t now = monotonic_us();
  self->wait_budget_us += (now - self->began_at_us) / 2;
  if (self->wait_budget_us > MAX_WAIT_US) self->wait_budget_us = MAX_WAIT_US;
  self->began_at_us = now;
  self->dropped = 0;
}

uint8_t *batch_reserve(batch *self, destination *to) {
  bool full = self->count == BATCH_MESSAGES || self->used + MAX_PACKET_BYTES > BATCH_BYTES;
  if (full || to->descriptor != self->descriptor) flush(self);
  self->descriptor = to->descriptor;
  return self->buffer + self->used;
}

static bool extends_last_message(const batch *self, const destination *to, size_t length) {
  if (!self->segment || self->count == 0) return false;
  unsigned last = self->count - 1;
  size_t total = self->spans[last].iov_len, segment = self->segment_bytes[last];
  return self->messages[last].msg_hdr.msg_name == &to->address && length <= segment && total % segment == 0 &&
         total / segment < MAX_SEGMENTS && total + length <= MAX_MESSAGE_BYTES;
}

void batch_commit(batch *self, destination *to, size_t length) {
  if (length == 0) {
    self->dropped++;
  } else if (extends_last_message(self, to, length)) {
    self->spans[self->count - 1].iov_len += length;
  } else {
    unsigned at = self->count++;
    self->spans[at] = (struct iovec){self->buffer + self->used, length};
    self->segment_bytes[at] = (uint16_t)length;
    self->messages[at].msg_hdr = (struct msghdr){
        .msg_name = &to->address, .msg_namelen = to->address_length, .msg_iov = &self->spans[at], .msg_iovlen = 1};
  }
  self->used += length;
}

uint32_t batch_end(batch *self) {
  flush(self);
  return self->dropped;
}
