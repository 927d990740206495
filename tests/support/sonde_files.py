"""One made-up ascent, in the text formats that sondes come in."""

import numpy as np

HPA = np.array([1002.9, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100])
CELSIUS = np.array([27.1, 21.5, 16.3, 6.1, -2.7, -14.5, -24.9, -39.3, -48.1, -55.5, -58.7, -63.1])
STATION_LIST = (
    "USM00072403  38.9767  -77.4864   88.4 VA STERLING                       1960 2022  50000\n"
    "USM00072405  38.9800  -77.4800   20.0 VA CLOSED LONG AGO                1930 1959   9000\n"
    "ZZV0000DBLK -98.8888 -998.8888 -998.8    A SHIP                         1985 2022  12000\n"
)


def igra(nominal="2016 03 01 00", release="2302", warmer_k=0.0):
    header = f"#USM00072403 {nominal} {release} {len(HPA):4d} ncdc-nws ncdc-nws  389767  -774864\n"
    return header + "".join(
        f"2{int(index == 0)} {330 * index + 5:5d} {hpa * 100:6.0f}B-9999 "
        f"{10 * (celsius + warmer_k):5.0f}B-9999    50   180    21 \n"
        for index, (hpa, celsius) in enumerate(zip(HPA, CELSIUS, strict=True))
    )


def wyoming_listing(day="01", latitude="38.98"):
    rows = "".join(
        f"{hpa:7.1f}{'':7}{celsius:7.1f}{celsius - 5:7.1f}     70\n" for hpa, celsius in zip(HPA, CELSIUS, strict=True)
    )
    return (
        f"<H2>72403 IAD Sterling Observations at 00Z {day} Mar 2016</H2>\n<PRE>\n{'-' * 35}\n"
        f"   PRES   HGHT   TEMP   DWPT   RELH\n    hPa     m      C      C      %\n{'-' * 35}\n{rows}"
        "</PRE><H3>Station information and sounding indices</H3><PRE>\n    Station identifier: IAD\n"
        f"    Station latitude: {latitude}\n    Station longitude: -77.49\n    Station elevation: 88.0\n</PRE>\n"
    )


def wyoming_present_page(day="01", latitude="38.980"):
    rows = "".join(
        f"{hpa:7.1f}{'':7}{celsius:7.1f}{celsius - 5:7.1f}    3.0\n" for hpa, celsius in zip(HPA, CELSIUS, strict=True)
    )
    return (
        f"<!DOCTYPE html>\n<HTML><BODY>\n<H1>Observations for Station 72403 at 00 UTC {day} Mar 2016</H1>\n"
        f"<H3>STERLING, VA</H3>\n<BR/><I>Latitude: {latitude} Longitude: -77.490</I>\n<PRE>\n{'-' * 35}\n"
        f"   PRES   HGHT   TEMP   DWPT   SPED\n    hPa      m      C      C    m/s\n{'-' * 35}\n{rows}</PRE>\n"
        "<H3>Sounding Indices</H3>\n<TABLE><TR><TD>SELV</TD><TD>Station Elevation</TD><TD>88.0</TD></TR></TABLE>\n"
        "</BODY></HTML>\n"
    )


def wyoming_csv(time="2016-02-29 23:02:00", place="-77.4900,38.9800"):
    header = "time,longitude,latitude,pressure_hPa,geopotential height_m,"
    header += "temperature_C,dew point temperature_C,wind speed_m/s\n"
    return header + "".join(
        f"{time},{place},{hpa:6.1f},     ,{celsius:5.1f},{celsius - 5:5.1f}, 2.1\n"
        for hpa, celsius in zip(HPA, CELSIUS, strict=True)
    )
