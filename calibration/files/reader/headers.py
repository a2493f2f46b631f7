"""What a column's heading says: its words, its unit, and the quantity that it names."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

from sdrmaxlsp.calibration.files.reader.cells import METRES, POWER_UNITS, UNITS

Role = Literal["distance", "power", "loss"]

_DISTANCE = (
    "distance distances dist range separation distancia distanza distância distanz abstand "
    "entfernung afstand avstånd avstand etäisyys odległość vzdálenost távolság distanță "
    "mesafe uzaklık jarak khoảng расстояние дистанция дальность відстань απόσταση "
    "距离 距離 거리 المسافة מרחק ระยะทาง"
)
_POWER = (
    "rssi rss rsrp rscp rsl rxlev prx precv pr rxpower rxpwr power pwr signal level strength "
    "dbm dbfs s21 potencia potência potenza puissance leistung empfangsleistung pegel "
    "empfangspegel feldstärke empfangsstärke "
    "signalstärke signalstaerke signalpegel niveau nivel nível livello señal sinal segnale "
    "vermogen signaal signaalsterkte signalstyrka effekt teho moc poziom sygnał výkon güç sinyal "
    "daya мощность уровень сигнал сигнала потужність ισχύς "
    "功率 信号 信號 强度 強度 電力 电平 レベル 전력 신호 세기"
)
_LOSS = (
    "pl pathloss loss attenuation dämpfung daempfung pfadverlust pfaddämpfung pérdida pérdidas "
    "perda perdita perte pertes affaiblissement atténuation atenuación atenuação attenuazione "
    "demping tłumienie потери затухание 损耗 損耗 損失 衰减 손실"
)
# Words that turn a heading into something else: "TX power", "packet loss", "log distance".
_OTHER = (
    "noise snr sinr rsrq floor threshold sensitivity packet packets battery error err residual "
    "log lg ln exponent count cable quality percent rauschen bruit ruido шум 噪声"
)
_SENT = (
    "tx ptx pt transmit transmitted transmitter sent output emitted txpower eirp sendeleistung "
    "transmitida transmisión émise émission передатчика 发射 送信 송신"
)
_BOOKKEEPING = (
    "time timestamp t date sample samples index idx id n no nr num number seq row point channel "
    "ch freq frequency tx rx node link angle height gain temperature temp lat lon zeit tiempo "
    "temps muestra время 时间 序号 sequence counter satellites sats hdop speed accuracy"
)
_HEIGHT = "h height alt altitude elevation depth höhe altura hauteur высота 高度"
_AXES = {"x": "x", "y": "y", "z": "z", "easting": "x", "northing": "y", "lat": "lat"}
_AXES |= {"latitude": "lat"} | dict.fromkeys(("lon", "lng", "long", "longitude"), "lon")
_ENDS = dict.fromkeys(["tx", "transmitter", "sender", "source", "src", "from"], "tx")
_ENDS |= dict.fromkeys(["rx", "receiver", "destination", "dest", "dst", "to"], "rx")
_AXIS_FILLER = (
    "pos",
    "position",
    "coord",
    "coordinate",
    "gps",
    "deg",
    "degrees",
    "loc",
    "location",
)
_HEARD = "rx received receiver rssi rss"
_MEAN = (
    "mean avg average averages median promedio media média moyenne moy mittel mittelwert "
    "durchschnitt gemiddelde średnia rata среднее средний 平均 平均值 均值 평균"
)
_SPREAD = (
    "std stdev stddev sd sigma σ deviation dev var variance min max minimum maximum sem "
    "standardabweichung desviación écart мин макс 标准差 方差 最大 最小"
)
_TOTAL = (
    "total totals subtotal sum summe gesamt suma soma somme somma totale totaal razem count "
    "summary итого всего сумма 合计 合計 总计 합계"
)
_DERIVED = (
    "estimated estimate est estimada estimado estimée stimata geschätzt geschätzte predicted "
    "pred calculated calc computed calculada berechnet model fit fitted theoretical theory "
    "expected filtered smoothed kalman friis fspl free расчетное 估计 推定"
)
LEGACY_HINTS = tuple(w for w in f"{_DISTANCE} {_POWER} {_LOSS}".split() if not w.isascii())
"""Words whose presence shows that a code page was guessed well."""


def _fold(text: str) -> str:
    """Lower case without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l").replace("ı", "i"))
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))


class Vocabulary:
    """A set of words. Those of scripts that use no spaces also match inside a longer word."""

    def __init__(self, words: str) -> None:
        self.words = frozenset(_fold(words).split())
        self._unspaced = [word for word in self.words if word[0] >= "\u0e00"]

    def has(self, word: str) -> bool:
        return word in self.words or (
            not word.isascii() and any(part in word for part in self._unspaced)
        )

    def meets(self, words: tuple[str, ...]) -> bool:
        return any(map(self.has, words))


DISTANCE, POWER, LOSS = Vocabulary(_DISTANCE), Vocabulary(_POWER), Vocabulary(_LOSS)
OTHER, SENT, HEARD = Vocabulary(_OTHER), Vocabulary(_SENT), Vocabulary(_HEARD)
MEAN, SPREAD, DERIVED = Vocabulary(_MEAN), Vocabulary(_SPREAD), Vocabulary(_DERIVED)
REMARK = Vocabulary("note notes remark remarks comment comments bemerkung nota примечание 备注")
BOOKKEEPING, HEIGHT = Vocabulary(_BOOKKEEPING), Vocabulary(_HEIGHT)
NOT_A_SEPARATION = Vocabulary(
    "index idx id class label bin code zone step travelled traveled walked cumulative"
)
_SUMMARY = Vocabulary(f"{_MEAN} {_SPREAD} {_TOTAL}")
_SUMMARY_FILLER = Vocabulary("grand standard overall of all rows value values rssi type estándar")
_SETTINGS = Vocabulary("gain freq frequency frequenz fréquence frecuencia частота 频率 增益")
_LINKING_WORDS = ("in", "en", "em", "в", "is", "are", "given", "measured", "unit", "units")


class Heading(NamedTuple):
    """A heading taken apart: ``RSSI 2 (dBm)`` has the words rssi and 2, and the unit dbm."""

    words: tuple[str, ...]
    unit: str | None

    @property
    def key(self) -> str:
        """The same for every spelling of one name."""
        return "".join(self.words)


@lru_cache(maxsize=4096)
def parse_heading(cell: str) -> Heading:
    text = unicodedata.normalize("NFKC", cell[:200]).replace("%", " percent ")
    text = re.sub(r"(?i)db(m|fs|w)?\b", lambda m: " " + m[0].lower(), text)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    text = re.sub(r"\b(PL|RSSI?)(?=[a-z]{2})", r"\1 ", text)
    text = re.sub(r"(?i)\b(pl|rssi?)(?=meas|real|mean|avg)", r"\1 ", text)
    text = re.sub(r"(?i)(?<=dist)(ance)?(?=[cmk]m\b|ft\b)", r"\1 ", text)
    text = re.sub("(?<=距离)(?=[厘毫千]?米|公里)", " ", text)
    words = re.findall(r"\d+|[^\W\d_]+", _fold(text))
    found = [
        i
        for i, word in enumerate(words)
        # "in" is the inch only at the end: not in "distance in cm" or "distance in the hall".
        if word in UNITS
        and (word != "in" or i == len(words) - 1)
        and (i or len(words) == 1 or (len(word) > 1 and DISTANCE.has(words[1])))
    ]
    if not found:
        return Heading(tuple(words), None)
    at = found[-1]
    start = at - 1 if at > 1 and words[at - 1] in ("in", "en", "em", "в") else at
    return Heading((*words[:start], *words[at + 1 :]), UNITS[words[at]])


def stated_length_unit(title: str) -> str | None:
    """The unit in a title like "All distances in cm", but not in "Distance steps of 50 cm"."""
    words = re.findall(r"\d+|[^\W\d_]+", _fold(title[:200]))
    for i, word in enumerate(words):
        after = [w for w in words[i + 1 : i + 5] if w not in _LINKING_WORDS][:1]
        if DISTANCE.has(word) and after and UNITS.get(after[0]) in METRES:
            return UNITS[after[0]]
    return None


def is_summary(cell: str) -> bool:
    """Whether ``cell`` labels a row of totals or statistics."""
    words = [word for word in parse_heading(cell).words if not _SUMMARY_FILLER.has(word)]
    # "Mean 1 m" is a label, and "max1" or "sd-2" is a name.
    if " " in cell:
        words = [word for word in words if not word.isdigit()]
    return bool(words) and all(map(_SUMMARY.has, words))


def is_setting(cell: str) -> bool:
    """Whether a heading names a transmit power, a gain or a frequency, which shift readings."""
    words, unit = parse_heading(cell)
    sent = SENT.meets(words) and (unit in POWER_UNITS or POWER.meets(words))
    tuned = _SETTINGS.meets(words) and not (OTHER.meets(words) or "offset" in words)
    # A path gain is a reading, and a walk's powers already allow for its keyed gain.
    return (sent or tuned) and not {"path", "channel", "keyed"} & set(words)


def end_of(word: str) -> str | None:
    """``tx`` or ``rx``, for a word that names one end of a link."""
    return _ENDS.get(word)


def axis_of(heading: Heading) -> tuple[str, str] | None:
    """The axis and the rest of a coordinate's heading: x and tx for ``sender_x (m)``."""
    words = [w for word in heading.words for w in re.split("^([tr]x)(?=[xyzl])", word) if w]
    axes = [word for word in words if word in _AXES]
    if len(axes) != 1 or heading.unit in POWER_UNITS:
        return None
    rest = [end_of(w) or w for w in words if w not in axes and w not in _AXIS_FILLER]
    return _AXES[axes[0]], " ".join(rest)


def role_of(heading: Heading) -> Role | None:
    """The quantity that a heading names, if it is one that a fit needs."""
    words, unit = heading
    if OTHER.meets(words):
        return None
    # "RSSI at distance" is a power, whatever else it mentions.
    named = DISTANCE.meets(words) and words[0] not in ("rssi", "rss", "power")
    if unit not in POWER_UNITS and (named or words in (("d",), ("r",))):
        return None if axis_of(heading) else "distance"
    if unit in METRES and not words:
        return "distance"
    if SENT.meets(words) and not HEARD.meets(words):
        return None
    if LOSS.meets(words):
        return "loss"
    if POWER.meets(words) or heading.key in ("s21", "pathgain", "channelgain"):
        return "power"
    if unit in POWER_UNITS and (unit != "db" or not words):
        return "power"
    return None
