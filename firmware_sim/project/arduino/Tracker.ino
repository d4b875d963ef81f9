// A whole tracker: a GNSS module's raw measurements and a radio's corrections in, NMEA out. For an ESP32 with three
// serial ports, or for an RP2350 with the Arduino-Pico core. It has been tried on neither.
//
//                                   ESP32     RP2350
//     Serial1   from the module     GPIO 16   GP1
//               to the module       GPIO 17   GP0
//     Serial2   from the radio      GPIO 18   GP9
//               the radio's sleep   GPIO 21   GP10    high while the stream's next burst is not due
//     Serial    NMEA
//
// The module must send UBX's RXM-RAWX and RXM-SFRBX, or RTCM 3's MSM and ephemerides, at MODULE_BAUD.
#include <ionocast_tracker.h>

#if !IONOCAST_TRACKER
#error "set IONOCAST_TRACKER to 1 in the library's src/ionocast_config.h; the board needs 32 bits and 64 KB of RAM"
#endif

#define MODULE Serial1
#define RADIO Serial2
#define NMEA Serial

// To send the module its start-up commands, name it here as IONOCAST_STARTUP_NAMES does, like "ublox-f9".
#ifndef MODULE_NAME
#define MODULE_NAME ""
#endif

static const uint32_t MODULE_BAUD = 115200, RADIO_BAUD = 9600;
static const size_t PORT_BUFFER_BYTES = 4096; // a third of a second of the module, while a fix is worked out
static const uint32_t PATIENCE_MS = 10000;

#ifdef ARDUINO_ARCH_ESP32
static const int RADIO_SLEEP_PIN = 21;

SET_LOOP_TASK_STACK_SIZE(16 * 1024);

static void open_ports()
{
    MODULE.setRxBufferSize(PORT_BUFFER_BYTES);
    RADIO.setRxBufferSize(PORT_BUFFER_BYTES);
    MODULE.begin(MODULE_BAUD, SERIAL_8N1, 16, 17);
    RADIO.begin(RADIO_BAUD, SERIAL_8N1, 18, 19);
}
#else
static const int RADIO_SLEEP_PIN = 10;

static void open_ports()
{
    MODULE.setFIFOSize(PORT_BUFFER_BYTES);
    RADIO.setFIFOSize(PORT_BUFFER_BYTES);
    MODULE.begin(MODULE_BAUD);
    RADIO.begin(RADIO_BAUD);
}
#endif

static ionocast_tracker_t tracker;
static uint32_t solved_ms, told_ms;

static void start_module()
{
    const uint8_t *commands;
    unsigned count = ionocast_module_startup(MODULE_NAME, &commands);

    if (count) {
        MODULE.write(commands, count);
    } else if (MODULE_NAME[0]) {
        NMEA.println("MODULE_NAME must be one of " IONOCAST_STARTUP_NAMES);
    }
}

void setup()
{
    open_ports();
    NMEA.begin(115200);
    pinMode(RADIO_SLEEP_PIN, OUTPUT);
    ionocast_tracker_init(&tracker, IONOCAST_ANY_SENDER, NULL);
    // For a signed stream: ionocast_tracker_set_key(&tracker, key, sizeof key);
    start_module();
}

static void solve()
{
    char line[IONOCAST_SENTENCE_BYTES];

    solved_ms = told_ms = millis();
    ionocast_tracker_solve(&tracker); // tracker.fix now has the position, its covariance and how it was found
    while (ionocast_tracker_sentence(&tracker, line)) {
        NMEA.print(line);
    }
}

void loop()
{
    ionocast_tracker_since_epoch(&tracker, (millis() - solved_ms) / 1000);
    while (RADIO.available()) {
        ionocast_tracker_from_radio(&tracker, (uint8_t)RADIO.read());
    }
    while (MODULE.available()) {
        if (ionocast_tracker_from_module(&tracker, (uint8_t)MODULE.read())) {
            solve();
            break; // so that the radio is heard between epochs
        }
    }
    digitalWrite(RADIO_SLEEP_PIN, ionocast_tracker_radio_sleep_s(&tracker) ? HIGH : LOW);

    if (millis() - told_ms > PATIENCE_MS) {
        ionocast_module_status_t status = (ionocast_module_status_t)tracker.module.status;

        NMEA.println(status == IONOCAST_MODULE_OK ? "the module has fallen silent" : ionocast_module_status_text(status));
        start_module();
        told_ms = millis();
    }
}
