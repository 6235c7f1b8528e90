"""The words that loggers and spreadsheets put around their readings, in their usual languages."""

import re


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(rf"\W*(?:{'|'.join(words.split())})\W*", re.IGNORECASE)


_MEAN = (
    r"avg ave average mean mittel(?:w|wert)? durchschn(?:itt)? moy(?:enne)? media prom(?:edio)? 平均値? 平均值 среднее"
)
_MIN = "min(?:imum|imo)? mín(?:imo)? 最小[値值]? мин"
_MAX = "max(?:imum|imo)? máx(?:imo)? massimo 最大[値值]? макс"
_UNIT = (
    r"y_unit_label units? einheit(?:en)? unit[ée]s? unidad(?:es|e)? unità eenheid enhet 単位 单位 單位 단위 единиц[аы]"
)

# What a channel's column holds of the samples in each interval.
STATISTICS = {
    "mean": _any_of(_MEAN),
    "sample": _any_of("smp sample last inst letzter? dernier último ultimo 瞬時値?"),
    "min": _any_of(_MIN),
    "max": _any_of(_MAX),
}
_TOTAL = r"(?:sub|grand)?\W?totals? sum(?:me)? gesamt somme suma 合計"
TOTAL = _any_of(_TOTAL)
SUMMARY = _any_of(rf"{_MEAN} {_MIN} {_MAX} {_TOTAL} median count anzahl std?\.?\s?dev std sd stabw channels? samples")
UNIT_WORDS = "|".join(_UNIT.split())
UNITS_LABEL = _any_of(rf"(?:eng\w*\W+|temp\w*\W+)?(?:{UNIT_WORDS})")
TYPE_LABEL = _any_of(r"(?:\w+\W+)?(?:type?|tipo)")  # a thermocouple's type K is no kelvin
TIME = re.compile(
    r"(?<![^\W\d_])(?:(?:date|run|up|rel)?_?time(?:stamp)?|date|elapsed|epoch|x_value|(?:uhr|lauf|mess)?zeit(?:stempel)?"
    r"|datum|temps|heure|tiempo|tempo|hora|fecha|tijd|время)(?![^\W\d_])|^ts?(?:$|[ _/]*[(\[]?(?:m?s|sec|min|h)\b)"
    r"|時[間刻]|时间|日時|시간",
    re.IGNORECASE,
)
COUNTER = _any_of(r"\# № no nr n° num(?:ber|mer)? index id row record scan(?:\s\w+)? sweep sample(?:\s\w+)? 番号")
CHANNEL = _any_of(
    r"_?(?:ch|channel|sensor|signal|tag|point|probe|kanal|canal|voie|capteur|messstelle)"
    r"[\s_]?(?:name|id|number|no|nr)? name key _?field metric variable parameter topic entity_id チャンネル"
)
VALUE = _any_of(r"_?val(?:ue|eur|ore?)? reading measurement result state temp\w* (?:mess)?wert 値 值 значение")
MESSAGE = _any_of(r"messages? comments? events? notes? meldung(?:en)? kommentar commentaire メッセージ コメント")
NAME_LABEL = _any_of(r"(?:\w+\W?)?name tag label comment kommentar コメント 信号名")
TEMPERATURE = r"temp(?:[eé]ratur[ea]?|\.)?|温度"
NUMBERED_CHANNEL = _any_of(r"(?:ch|chan|channel|kanal|canal|voie|ai|input)?[\s_.:-]*\d+(?:-\d+)?")


def find_statistic(text: str) -> str | None:
    return next((name for name, words in STATISTICS.items() if words.fullmatch(text[:30])), None)
