/* The peer: IS-GPS-200's Klobuchar model in single precision, as firmware usually has it. */
float sinf(float);
float cosf(float);
float floorf(float);

#define PI 3.14159265f

/* `ray` is the time of week in s, then latitude, longitude, azimuth and elevation in radians. */
void klobuchar_float(const float *model, const float *ray, float *delay_m)
{
    float elevation = ray[4] / PI;
    float reach = 0.0137f / (elevation + 0.11f) - 0.022f;
    float lat = ray[1] / PI + reach * cosf(ray[3]);
    float lon, local_s, low, amplitude_s, period_s, x;

    lat = lat > 0.416f ? 0.416f : lat < -0.416f ? -0.416f : lat;
    lon = ray[2] / PI + reach * sinf(ray[3]) / cosf(lat * PI);
    lat += 0.064f * cosf((lon - 1.617f) * PI);
    local_s = 43200.0f * lon + ray[0];
    local_s -= floorf(local_s / 86400.0f) * 86400.0f;
    low = 0.53f - elevation;
    amplitude_s = model[0] + lat * (model[1] + lat * (model[2] + lat * model[3]));
    period_s = model[4] + lat * (model[5] + lat * (model[6] + lat * model[7]));
    amplitude_s = amplitude_s < 0 ? 0 : amplitude_s;
    period_s = period_s < 72000.0f ? 72000.0f : period_s;
    x = 2 * PI * (local_s - 50400.0f) / period_s;
    x = x > -1.57f && x < 1.57f ? 1 + x * x * (-0.5f + x * x / 24) : 0;
    *delay_m = 299792458.0f * (1 + 16 * low * low * low) * (5e-9f + amplitude_s * x);
}
