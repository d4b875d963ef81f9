/* The whole tracker for Linux and macOS: a module's bytes and a radio's bytes in, NMEA to standard output.
 * ../README.md describes the arguments, and the pieces of --in-step. */
#define _POSIX_C_SOURCE 200809L

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "ionocast_tracker.h"

#define PATIENCE_S 10 /* without an epoch, after which it says why and sends the start-up commands again */

static const char usage[] =
    "usage: tracker_example [--start-module NAME] [--key-file FILE] [--sender N] [--station N] [--geoid METRES]\n"
    "                       [--sleep] (MODULE_PATH RADIO_PATH | --in-step)";

static ionocast_tracker_t tracker;
static const uint8_t *commands;
static unsigned command_bytes;
static int lets_radio_sleep, has_epochs;
static double clock_s, solved_s; /* by the board's clock: now, and when the last epoch was solved */

static void stop(const char *subject, const char *problem)
{
    fprintf(stderr, "%s%s%s\n", subject, *subject ? ": " : "", problem);
    exit(1);
}

static void set_clock(double now_s)
{
    clock_s = now_s;
    ionocast_tracker_since_epoch(&tracker, now_s > solved_s ? (uint32_t)(now_s - solved_s) : 0);
}

static void from_radio(uint8_t byte)
{
    if (!lets_radio_sleep || !ionocast_tracker_radio_sleep_s(&tracker)) {
        ionocast_tracker_from_radio(&tracker, byte);
    }
}

static void flush(void)
{
    if (fflush(stdout) != 0 || ferror(stdout)) {
        stop("cannot write the sentences", strerror(errno));
    }
}

static void solve(void)
{
    char line[IONOCAST_SENTENCE_BYTES];

    ionocast_tracker_solve(&tracker);
    solved_s = clock_s;
    has_epochs = 1;
    while (ionocast_tracker_sentence(&tracker, line)) {
        fputs(line, stdout);
    }
    flush();
}

static const char *module_problem(void)
{
    ionocast_module_status_t status = (ionocast_module_status_t)tracker.module.status;

    return status == IONOCAST_MODULE_OK ? "it has fallen silent" : ionocast_module_status_text(status);
}

/* ---- In step, through one pipe ---- */

static int next_in_piece(void)
{
    int byte = getchar();

    if (byte == EOF) {
        stop("standard input", "it ends inside a piece");
    }
    return byte;
}

static void run_in_step(void)
{
    int kind;

    while ((kind = getchar()) != EOF) {
        int left = 256 * next_in_piece();
        uint32_t clock_ms = 0;

        if (kind != 'M' && kind != 'R' && kind != 'C') {
            stop("standard input", "a piece must start with M, R or C");
        }
        for (left += next_in_piece(); left; left--) {
            uint8_t byte = (uint8_t)next_in_piece();

            clock_ms = clock_ms << 8 | byte;
            if (kind == 'R') {
                from_radio(byte);
            } else if (kind == 'M' && ionocast_tracker_from_module(&tracker, byte)) {
                solve();
            }
        }
        if (kind == 'C') {
            set_clock(clock_ms / 1000.0);
        } else if (kind == 'M') {
            putchar('\n');
            flush();
        }
    }
}

/* ---- Two recordings ---- */

static FILE *open_recording(const char *path)
{
    FILE *file = fopen(path, "rb");

    if (!file) {
        stop(path, strerror(errno));
    }
    return file;
}

/* Gives the frames that are stamped before the epoch. A second receiver reads ahead to learn their stamps. */
static void play_radio(FILE *radio, FILE *ahead, ionocast_t *scout)
{
    static ionocast_reception_t next;
    static long unplayed;
    int byte;

    while (next.stamp_s < tracker.module.time_s) {
        set_clock(next.stamp_s);
        for (; unplayed; unplayed--) {
            from_radio((uint8_t)getc(radio));
        }
        do {
            if ((byte = getc(ahead)) == EOF) {
                return;
            }
            unplayed++;
        } while (ionocast_feed(scout, (uint8_t)byte, IONOCAST_TIME_UNKNOWN) == IONOCAST_NO_FRAME);
        ionocast_reception(scout, IONOCAST_TIME_UNKNOWN, &next);
    }
}

static void run_recordings(const char *module_path, const char *radio_path)
{
    static ionocast_t scout;
    FILE *module = open_recording(module_path), *radio = open_recording(radio_path), *ahead = open_recording(radio_path);
    int byte, is_whole;

    scout = tracker.receiver; /* with its key and sender */
    do {
        byte = getc(module);
        is_whole = byte == EOF ? ionocast_tracker_end_module(&tracker) : ionocast_tracker_from_module(&tracker, (uint8_t)byte);
        if (is_whole) {
            play_radio(radio, ahead, &scout);
            clock_s = (uint32_t)tracker.module.time_s;
            solve();
        }
    } while (byte != EOF || is_whole);
    if (!has_epochs || tracker.module.status == IONOCAST_MODULE_TWO_STATIONS) {
        stop(module_path, module_problem());
    }
    fclose(module);
    fclose(radio);
    fclose(ahead);
}

/* ---- Two ports ---- */

/* A serial port keeps the speed that it has. A named pipe serves too. */
static int open_port(const char *path, int access)
{
    struct termios mode;
    int port = open(path, access | O_NOCTTY | O_NONBLOCK);

    if (port < 0) {
        stop(path, strerror(errno));
    }
    if (tcgetattr(port, &mode) == 0) {
        mode.c_iflag = mode.c_oflag = mode.c_lflag = 0;
        mode.c_cflag = (mode.c_cflag & ~(tcflag_t)(CSIZE | PARENB)) | CS8 | CREAD | CLOCAL;
        mode.c_cc[VMIN] = 1;
        mode.c_cc[VTIME] = 0;
        tcsetattr(port, TCSANOW, &mode);
    }
    return port;
}

/* Returns how many bytes have come. A port that has closed gets the number -1, which poll passes over. */
static ssize_t read_port(struct pollfd *port, uint8_t *bytes, size_t room)
{
    ssize_t count = port->revents ? read(port->fd, bytes, room) : 0;

    if (port->revents && (count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR))) {
        port->fd = -1;
    }
    return count;
}

static void start_module(int port, const char *path)
{
    if (command_bytes && write(port, commands, command_bytes) != (ssize_t)command_bytes) {
        stop(path, "it does not take the start-up commands");
    }
}

static double monotonic_s(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void run_ports(const char *module_path, const char *radio_path)
{
    struct pollfd ports[2] = {{0, POLLIN, 0}, {0, POLLIN, 0}}, *module = &ports[0], *radio = &ports[1];
    double told_s = monotonic_s();
    uint8_t bytes[4096];
    ssize_t count, at;

    module->fd = open_port(module_path, command_bytes ? O_RDWR : O_RDONLY);
    radio->fd = open_port(radio_path, O_RDONLY);
    start_module(module->fd, module_path);
    while (module->fd >= 0) {
        poll(ports, 2, 1000);
        set_clock(monotonic_s());
        for (count = read_port(radio, bytes, sizeof bytes), at = 0; at < count; at++) {
            from_radio(bytes[at]);
        }
        if (radio->fd < 0 && radio->revents) {
            fprintf(stderr, "%s has closed: going on without corrections\n", radio_path);
        }
        for (count = read_port(module, bytes, sizeof bytes), at = 0; at < count; at++) {
            if (ionocast_tracker_from_module(&tracker, bytes[at])) {
                solve();
                told_s = clock_s;
            }
        }
        if (clock_s - told_s > PATIENCE_S && module->fd >= 0) {
            fprintf(stderr, "%s: %s\n", module_path, module_problem());
            start_module(module->fd, module_path);
            told_s = clock_s;
        }
    }
    stop(module_path, "it has closed");
}

/* ---- Arguments ---- */

static double number(const char *option, const char *text, double least, double most)
{
    char *end;
    double value = strtod(text, &end);

    if (end == text || *end || !(value >= least && value <= most) || (least == 0 && value != (int)value)) {
        fprintf(stderr, "%s takes a number from %g to %g, not \"%s\"\n", option, least, most, text);
        exit(1);
    }
    return value;
}

static void set_key(const char *path)
{
#if IONOCAST_AUTH
    static uint8_t key[65];
    FILE *file = open_recording(path);
    uint32_t count = 0;
    unsigned byte;

    while (count < sizeof key && fscanf(file, " %2x", &byte) == 1) {
        key[count++] = (uint8_t)byte;
    }
    if (!feof(file) || ionocast_tracker_set_key(&tracker, key, count) != IONOCAST_OK) {
        stop(path, "a key is 32 to 128 hexadecimal digits");
    }
    fclose(file);
#else
    stop(path, "a key needs a build with IONOCAST_AUTH");
#endif
}

static int is_file(const char *path)
{
    struct stat status;

    if (stat(path, &status) != 0) {
        stop(path, strerror(errno));
    }
    return S_ISREG(status.st_mode);
}

int main(int argc, char **argv)
{
    const char *paths[2], *key_path = 0;
    int sender = IONOCAST_ANY_SENDER, station = IONOCAST_ANY_STATION, is_in_step = 0, path_count = 0, at;
    float geoid_m = 0;

    for (at = 1; at < argc; at++) {
        const char *option = argv[at];
        int has_value = at + 1 < argc;

        if (!strcmp(option, "--in-step")) {
            is_in_step = 1;
        } else if (!strcmp(option, "--sleep")) {
            lets_radio_sleep = 1;
        } else if (has_value && !strcmp(option, "--key-file")) {
            key_path = argv[++at];
        } else if (has_value && !strcmp(option, "--sender")) {
            sender = (int)number(option, argv[++at], 0, 255);
        } else if (has_value && !strcmp(option, "--station")) {
            station = (int)number(option, argv[++at], 0, 4095);
        } else if (has_value && !strcmp(option, "--geoid")) {
            geoid_m = (float)number(option, argv[++at], -120, 120);
        } else if (has_value && !strcmp(option, "--start-module")) {
            if (!(command_bytes = ionocast_module_startup(argv[++at], &commands))) {
                stop(argv[at], "there are start-up commands for " IONOCAST_STARTUP_NAMES);
            }
        } else if (option[0] != '-' && path_count < 2) {
            paths[path_count++] = option;
        } else {
            stop("", usage);
        }
    }
    if (path_count != (is_in_step ? 0 : 2)) {
        stop("", usage);
    }

    ionocast_tracker_init(&tracker, sender, 0);
    tracker.module.wanted_station = station;
    tracker.geoid_m = geoid_m;
    if (key_path) {
        set_key(key_path);
    }
    if (command_bytes && (is_in_step || is_file(paths[0]))) {
        stop("--start-module", "it needs the module's port");
    } else if (is_in_step) {
        run_in_step();
    } else if (is_file(paths[0]) != is_file(paths[1]) && strcmp(paths[1], "/dev/null")) {
        stop("", "give two ports or two recordings; /dev/null stands for no radio");
    } else if (is_file(paths[0])) {
        run_recordings(paths[0], paths[1]);
    } else {
        run_ports(paths[0], paths[1]);
    }
    return 0;
}
