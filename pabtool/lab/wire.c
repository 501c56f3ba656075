/* The wire: queues, delays and loses frames as real links do, for every link of a lab.
 *
 * A node sends a wired link's frames to a hardware address that nobody has, so the far end's stack
 * ignores them. The wire picks them up there, with the kernel's time of arrival, works out when each
 * would come out of the link, and at that time sends it again to the right address. Since the queue
 * runs on the kernel's times, a stalled wire delays only the frames that fall due during the stall.
 *
 * Each line of standard input gets one line in answer. The wire ends with its input.
 *
 *   open N ETHERTYPE NETNS DEVICE NETNS DEVICE   link N leads from the first device to the second
 *   set N key=value ...                          the fields of Habits; trace=FILE; pattern=FILE
 *   count N                                      answers: bytes delivered, frames, late frames
 *
 * Units are bytes and seconds. Files hold doubles: a trace the times at which 1500 bytes may leave,
 * and a pattern pairs of a cross packet's size and the gap after it, in bytes at the rate `cross`.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <math.h>
#include <net/if.h>
#include <poll.h>
#include <sched.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum {
  LINKS = 500,         /* both directions of spec.MAX_LINKS */
  RING = 16384,        /* above shape.MAX_QUEUE */
  HEAP = 262144,       /* frames in flight; more are lost */
  OFFLOAD = 10,        /* the virtio header, which carries an unfinished checksum across */
  IP = OFFLOAD + 14,   /* where the IP packet starts */
  READS = 8,           /* frames read from one link before due frames get their turn */
  CHANCE = 1500,       /* bytes for each line of a trace */
};
#define ADDRESS 0x02fe0000 /* how wire.ADDRESS starts */
#define LATE 250e-6        /* a frame that leaves this long after its time is counted as late */
#define MOST_LEAD 60e-6    /* the longest spin before a frame is due */
#define SPIN_SHARE 0.3     /* of a processor, so that the hosts and the controller keep theirs */
#define UNWATCHED 500e-6   /* arrivals may wait this long unread, which a default buffer holds */
#define TICK 0.02          /* cross traffic is brought up to date this often */

typedef struct {
  double rate, queue, delay, jitter, slot, loss, cross, bucket, fill, policed;
  double silent_mtu, cold, every, dark;
} Habits;

typedef struct { double *at; long length, next; } Table;

typedef struct {
  Habits is;
  Table trace, pattern;
  int in, out, cold_seen;
  unsigned char address[6];
  double start, clock, free_at, next_cross, tokens, filled, credit, last_udp;
  double waiting[RING]; /* when each queued packet starts to be sent */
  unsigned head, tail;
  long long bytes, frames, late;
} Link;

typedef struct { double due; long long order; Link *link; int size; unsigned char *data; } Frame;

static Link *links[LINKS];
static int link_count, heaped;
static Frame heap[HEAP];

static double monotonic(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + t.tv_nsec * 1e-9;
}

static int before(const Frame *a, const Frame *b) {
  return a->due < b->due || (a->due == b->due && a->order < b->order);
}

static void push(Frame frame) {
  int i = heaped++;
  for (; i && before(&frame, &heap[(i - 1) / 2]); i = (i - 1) / 2) heap[i] = heap[(i - 1) / 2];
  heap[i] = frame;
}

static Frame pop(void) {
  Frame top = heap[0], last = heap[--heaped];
  int i = 0;
  for (int child; (child = 2 * i + 1) < heaped; i = child) {
    if (child + 1 < heaped && before(&heap[child + 1], &heap[child])) child++;
    if (!before(&heap[child], &last)) break;
    heap[i] = heap[child];
  }
  heap[i] = last;
  return top;
}

static void refill(Link *l, double t) {
  if (t <= l->filled) return;
  l->tokens = fmin(l->is.bucket, l->tokens + (t - l->filled) * l->is.fill);
  l->filled = t;
}

static double chance(const Link *l, long n) {
  const Table *t = &l->trace;
  return l->start + n / t->length * t->at[t->length - 1] + t->at[n % t->length];
}

/* When a packet that reaches the queue at `now` has been sent, or 0 if it is dropped. */
static double serve(Link *l, double size, double now) {
  while (l->head != l->tail && l->waiting[l->head % RING] <= now) l->head++;
  if (l->tail - l->head >= l->is.queue) return 0;
  double t = fmax(now, l->free_at);
  if (l->is.bucket) {
    refill(l, l->is.policed ? now : t);
    if (l->tokens < size) {
      if (l->is.policed) return 0;
      refill(l, t += (size - l->tokens) / l->is.fill);
    }
    l->tokens -= size;
  }
  l->waiting[l->tail++ % RING] = t;
  if (l->trace.at) {
    if (now > l->free_at) l->credit = 0;
    while (chance(l, l->trace.next) < t) l->trace.next++;
    for (; l->credit < size; l->credit += CHANCE) t = chance(l, l->trace.next++);
    l->credit -= size;
  } else if (l->is.rate) {
    t += size / l->is.rate;
  }
  return l->free_at = t;
}

/* Cross traffic takes its place in the queue, and costs no real packet. */
static void advance(Link *l, double now) {
  Table *p = &l->pattern;
  for (; p->at && l->next_cross <= now; p->next = (p->next + 2) % p->length) {
    serve(l, p->at[p->next], l->next_cross);
    l->next_cross += p->at[p->next + 1] / l->is.cross;
  }
  l->clock = fmax(l->clock, now);
}

static int filtered(Link *l, const unsigned char *packet, int size, double now) {
  if ((packet[0] >> 4 == 4 ? packet[9] : packet[6]) != IPPROTO_UDP) return 0;
  if (l->is.silent_mtu && size > l->is.silent_mtu) return 1;
  if (now - l->last_udp > 1) l->cold_seen = 0;
  l->last_udp = now;
  if (l->cold_seen < l->is.cold) return ++l->cold_seen;
  return l->is.every && fmod(now - l->start, l->is.every) > l->is.every - l->is.dark;
}

static void arrive(Link *l, const unsigned char *data, int size, double now) {
  static long long order;
  advance(l, now);
  if (drand48() < l->is.loss || filtered(l, data + IP, size - IP, now)) return;
  double t = serve(l, size - IP, now);
  unsigned char *copy = t && heaped < HEAP ? malloc(size) : NULL;
  if (!copy) return;
  memcpy(copy, data, size);
  memcpy(copy + OFFLOAD, l->address, sizeof l->address);
  if (l->is.slot) t = ceil(t / l->is.slot) * l->is.slot;
  push((Frame){t + l->is.delay + l->is.jitter * drand48(), order++, l, size, copy});
}

/* Returns whether more may be waiting. */
static int receive(Link *l) {
  static unsigned char data[IP + 9000];
  for (int n = 0; n < READS; n++) {
    union { struct cmsghdr header; char room[CMSG_SPACE(sizeof(struct timespec))]; } control;
    struct iovec part = {data, sizeof data};
    struct msghdr message = {.msg_iov = &part, .msg_iovlen = 1, .msg_control = &control,
                             .msg_controllen = sizeof control};
    double asked = monotonic();
    int size = recvmsg(l->in, &message, MSG_DONTWAIT);
    if (size < 0) {
      advance(l, asked - UNWATCHED); /* A frame may have its time and not be readable yet. */
      return 0;
    }
    if (size < IP + 20 || message.msg_flags & MSG_TRUNC || !message.msg_controllen) continue;
    struct timespec stamp, wall;
    memcpy(&stamp, CMSG_DATA(&control.header), sizeof stamp);
    clock_gettime(CLOCK_REALTIME, &wall);
    double age = (wall.tv_sec - stamp.tv_sec) + (wall.tv_nsec - stamp.tv_nsec) * 1e-9;
    arrive(l, data, size, fmax(l->clock, monotonic() - fmax(age, 0)));
  }
  return 1;
}

static void deliver(void) {
  double now;
  for (int n = 0; n < 4 * READS && heaped && heap[0].due <= (now = monotonic()); n++) {
    Frame frame = pop();
    Link *l = frame.link;
    if (send(l->out, frame.data, frame.size, MSG_DONTWAIT) > 0) {
      l->bytes += frame.size - IP;
      l->frames++;
      l->late += now - frame.due > LATE;
    }
    free(frame.data);
  }
}

static char *word(void) { return strtok(NULL, " \n"); }

static int option(int fd, int level, int name, int value) {
  return setsockopt(fd, level, name, &value, sizeof value);
}

/* A packet socket on the device that the next two words name. Ethertype 0 receives nothing. */
static int attach(int ethertype) {
  struct sock_filter ours[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ADDRESS, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, 1 << 16), BPF_STMT(BPF_RET | BPF_K, 0)};
  struct sock_fprog filter = {4, ours};
  int space = open(word(), O_RDONLY);
  if (space < 0 || setns(space, CLONE_NEWNET) || close(space)) return -1;
  struct sockaddr_ll device = {.sll_family = AF_PACKET, .sll_protocol = htons(ethertype),
                               .sll_ifindex = if_nametoindex(word())};
  int fd = socket(AF_PACKET, SOCK_RAW, 0);
  if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter) ||
      option(fd, SOL_PACKET, PACKET_VNET_HDR, 1) || option(fd, SOL_SOCKET, SO_TIMESTAMPNS, 1) ||
      option(fd, SOL_PACKET, PACKET_QDISC_BYPASS, 1) ||
      bind(fd, (struct sockaddr *)&device, sizeof device))
    return -1;
  if (option(fd, SOL_SOCKET, SO_RCVBUFFORCE, 32 << 20)) option(fd, SOL_SOCKET, SO_RCVBUF, 32 << 20);
  return fd;
}

static int open_link(int n) {
  struct sockaddr_ll far;
  socklen_t size = sizeof far;
  int ethertype = atoi(word());
  Link *l = calloc(1, sizeof *l);
  if (!l || (l->out = attach(0)) < 0 || (l->in = attach(ethertype)) < 0 ||
      getsockname(l->in, (struct sockaddr *)&far, &size))
    return -1;
  memcpy(l->address, far.sll_addr, sizeof l->address);
  links[n] = l;
  link_count = n + 1;
  return 0;
}

static int load(Table *table, const char *path) {
  struct stat about;
  FILE *file = fopen(path, "rb");
  if (!file || fstat(fileno(file), &about) || !(table->at = malloc(about.st_size))) return -1;
  table->length = fread(table->at, sizeof(double), about.st_size / sizeof(double), file);
  return fclose(file);
}

#define KEY(name) {#name, offsetof(Habits, name)}

/* Frames that are under way keep their times. A bucket stays as full as it was, if it stays. */
static int set_link(Link *l) {
  static const struct { const char *name; size_t offset; } keys[] = {
      KEY(rate), KEY(queue), KEY(delay), KEY(jitter), KEY(slot), KEY(loss), KEY(cross),
      KEY(bucket), KEY(fill), KEY(policed), KEY(silent_mtu), KEY(cold), KEY(every), KEY(dark)};
  double bucket = l->is.bucket;
  free(l->trace.at);
  free(l->pattern.at);
  l->trace = l->pattern = (Table){0};
  l->is = (Habits){0};
  for (char *key; (key = word());) {
    char *value = strchr(key, '=');
    *value++ = 0;
    if (!strcmp(key, "trace") && load(&l->trace, value)) return -1;
    if (!strcmp(key, "pattern") && load(&l->pattern, value)) return -1;
    for (size_t k = 0; k < sizeof keys / sizeof *keys; k++)
      if (!strcmp(key, keys[k].name)) *(double *)((char *)&l->is + keys[k].offset) = atof(value);
  }
  l->start = l->next_cross = monotonic();
  l->cold_seen = 0;
  if (l->is.bucket != bucket) l->tokens = l->is.bucket;
  /* Links with the same pattern must not be busy at the same moments. */
  if (l->pattern.at) l->pattern.next = 2 * (lrand48() % (l->pattern.length / 2));
  return 0;
}

static void obey(void) {
  char line[4096];
  if (!fgets(line, sizeof line, stdin)) exit(0);
  char *verb = strtok(line, " \n");
  int n = atoi(word());
  if (!strcmp(verb, "count"))
    printf("ok %lld %lld %lld\n", links[n]->bytes, links[n]->frames, links[n]->late);
  else
    puts((strcmp(verb, "open") ? set_link(links[n]) : open_link(n)) ? strerror(errno) : "ok");
  fflush(stdout);
}

/* Sleep until `wake`, an order, or an arrival that could fall due first. Returns whether it was
 * the time that ended the sleep. */
static int rest(double now, double wake) {
  static struct pollfd watched[LINKS + 1] = {{.fd = 0, .events = POLLIN}};
  double pause = fmax(0, wake - now);
  for (int n = 0; n < link_count; n++) {
    Link *l = links[n];
    int can_wait = pause < UNWATCHED && fmax(now, l->free_at) + l->is.delay > wake;
    watched[n + 1] = (struct pollfd){.fd = can_wait ? -1 : l->in, .events = POLLIN};
  }
  int ready = ppoll(watched, link_count + 1, &(struct timespec){0, pause * 1e9}, NULL);
  if (ready > 0 && watched[0].revents) obey();
  return !ready && pause > 0;
}

int main(void) {
  /* A sleeper wakes late, so the wire wakes `lead` early, the median of that lateness, and spins
   * for the rest while its `allowance` of processor time lasts. */
  double lead = 0, allowance = 0, last = monotonic();
  prctl(PR_SET_TIMERSLACK, 1);
  srand48(time(NULL));
  for (;;) {
    int more = 0;
    deliver();
    for (int n = 0; n < link_count; n++) more |= receive(links[n]);
    double now = monotonic(), due = heaped ? fmin(heap[0].due, now + TICK) : now + TICK;
    allowance = fmin(allowance + (now - last) * SPIN_SHARE, 20 * MOST_LEAD);
    last = now;
    double wake = more ? now : due - (allowance > 0 ? lead : 0);
    if (rest(now, wake))
      lead = monotonic() - wake > lead ? fmin(lead + 1e-6, MOST_LEAD) : fmax(lead - 1e-6, 0);
    now = monotonic();
    if (!more && heaped && allowance > 0 && heap[0].due > now && heap[0].due - now <= lead) {
      allowance -= heap[0].due - now;
      while (monotonic() < heap[0].due) continue;
    }
  }
}
