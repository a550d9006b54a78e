"""The words that mark a row as a total or an average, as alternatives of a regular expression."""

TOTAL = (
    "(?:sub|grand)?[- ]?totals?|sum|overall|totale|totaal|totalt|totaux|summa"
    "|(?:gesamt|zwischen)?summe|(?:ins)?gesamt|gesamtergebnis|razem|toplam|итого|всего"
    "|合計|合计|总计|総計|합계"
)
AVERAGE = (
    "averages?|avg|mean|median|ttc|durchschnitt|mittelwert|moyenne|promedio|média|gemiddelde"
    "|среднее|平均"
)
