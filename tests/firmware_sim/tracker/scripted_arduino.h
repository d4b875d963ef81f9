/* As much of the ESP32's and the RP2350's Arduino cores as the sketch uses. Standard input has the pieces of
 * `tracker_example --in-step`. The module's port writes to standard error. */
#include <stdint.h>
#include <stdio.h>

enum { LOW, HIGH, OUTPUT, SERIAL_8N1 };

struct Port {
    FILE *output;
    int left;

#ifdef ARDUINO_ARCH_ESP32
#define SET_LOOP_TASK_STACK_SIZE(bytes) static_assert(bytes >= 8192, "")
    void setRxBufferSize(size_t) {}
    void begin(uint32_t, int = 0, int = 0, int = 0) {}
#else
    void setFIFOSize(size_t) {}
    void begin(uint32_t) {}
#endif
    int available() { return left; }
    int read() { return left--, getchar(); }
    void write(const uint8_t *bytes, size_t count) { fwrite(bytes, 1, count, output); }
    void print(const char *text) { fputs(text, output); }
    void println(const char *text) { fprintf(output, "%s\r\n", text); }
};

static Port Serial = {stdout, 0}, Serial1 = {stderr, 0}, Serial2 = {stderr, 0};
static uint32_t clock_ms;

static uint32_t millis() { return clock_ms; }
static void pinMode(int, int) {}
static void digitalWrite(int, int) {}
void setup(), loop();

int main()
{
    setup();
    for (int kind; (kind = getchar()) != EOF;) {
        int left = 256 * getchar();

        left += getchar();
        (kind == 'M' ? Serial1 : Serial2).left = kind == 'C' ? 0 : left;
        while (kind == 'C' && left--) {
            clock_ms = clock_ms << 8 | (uint32_t)getchar();
        }
        do {
            loop();
        } while (Serial1.left);
    }
}
